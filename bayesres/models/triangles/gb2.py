"""The GB2 regression."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from bayesres.arrays import Tensor, Values
from bayesres.distributions import gb2, ops
from bayesres.distributions.line import Line
from bayesres.errors import InputError
from bayesres.models.triangles.generalized_gamma import log_gamma_variance
from bayesres.models.triangles.regression.model import SPREAD, VAGUE, Regression
from bayesres.options import Positive

_SPECIAL_CASES = {"burr": "p", "dagum": "q", "log-logistic": "pq", "lomax": "ap"}
# The defaults keep a q above this, so that every cell has a variance.
_MIN_TAIL_INDEX = 2


@dataclass(frozen=True, kw_only=True)
class GB2(Regression):
    """GB2 regression: a log link for the mean, and free weight in both tails.

    The model of chapter 2 of Dong's thesis. The posterior of (a, p, q) is a long curved ridge, so
    the default parameters are ``spread``, roughly the sd of a log amount, ``p``, and ``q_excess``,
    which is q - 2 / a. With ``preset="paper"`` they are a, p and q, and a variance need not exist.
    See :class:`Regression` for the other options.

    Parameters
    ----------
    a, p, q
        Fix a shape at this value. A fixed ``a`` leaves the scale nothing to act on.
    special_case
        Fix shapes at one by name: ``burr`` (p), ``dagum`` (q), ``log-logistic`` (p and q) or
        ``lomax`` (a and p).
    """

    name = "gb2"

    a: Positive | None = None
    p: Positive | None = None
    q: Positive | None = None
    special_case: Literal["burr", "dagum", "log-logistic", "lomax"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        fixed = self.fixed_shapes
        for name, value in fixed.items():
            if getattr(self, name) not in (None, value):
                raise InputError(f"{self.special_case} has {name} = 1; leave out the option {name}")
        if "a" in fixed and self.scale != "constant":
            raise InputError("the scale acts on the shape a, which is fixed; use scale=constant")
        if "a" in fixed and "q" in fixed and fixed["a"] * fixed["q"] <= 1:
            raise InputError("a GB2 with a q <= 1 has no mean to regress; raise a or q")

    @property
    def has_spread(self) -> bool:
        return "a" not in self.fixed_shapes

    def shape_priors(self) -> Mapping[str, str]:
        if self.preset == "paper":
            free = {"a": ("a", "half-normal(10)"), "p": ("p", VAGUE), "q": ("q", VAGUE)}
        else:
            free = {
                "a": ("spread", SPREAD),
                "p": ("p", "lognormal(0.5, 0.8)"),
                "q": ("q_excess", "lognormal(1, 0.8)"),
            }
        return dict(prior for shape, prior in free.items() if shape not in self.fixed_shapes)

    def noise(self, given: Values, scale: Tensor) -> Line:
        given = {**given, **self.fixed_shapes}
        p = given["p"]
        if self.preset == "paper":
            return gb2.GB2.from_mean(1.0, given["a"] / scale, p, given["q"])
        q = given["q"] if "q" in given else given["q_excess"]
        if "a" in given:
            a = given["a"]
        else:
            a = ops.sqrt(log_gamma_variance(p) + log_gamma_variance(q)) / given["spread"]
        if "q" not in given:
            q = q + _MIN_TAIL_INDEX / a
        elif "a" not in given:
            a = a + _MIN_TAIL_INDEX / q
        return gb2.GB2.from_mean(1.0, a, p, q)

    @property
    def fixed_shapes(self) -> dict[str, float]:
        """The shapes that the options fix."""
        named = {name: getattr(self, name) for name in "apq" if getattr(self, name) is not None}
        return named | dict.fromkeys(_SPECIAL_CASES.get(str(self.special_case), ""), 1.0)
