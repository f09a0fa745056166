"""Priors as plain data."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.errors import InputError
from bayesres.options import unknown


@dataclass(frozen=True)
class _Law:
    pymc: str
    parameters: tuple[str, ...]
    scipy: Callable[..., Any]
    #: The log density up to a constant. SciPy's own costs more than most likelihoods.
    kernel: Callable[..., Tensor]
    support: tuple[float, float] = (0.0, np.inf)


_REAL = (-np.inf, np.inf)
_LAWS = {
    "normal": _Law(
        "Normal",
        ("mu", "sigma"),
        lambda s, mu, sigma: s.norm(mu, sigma),
        lambda x, mu, sigma: -(((x - mu) / sigma) ** 2) / 2,
        _REAL,
    ),
    "student-t": _Law(
        "StudentT",
        ("nu", "mu", "sigma"),
        lambda s, *given: s.t(*given),
        lambda x, nu, mu, sigma: -(nu + 1) / 2 * ops.log1p(((x - mu) / sigma) ** 2 / nu),
        _REAL,
    ),
    "uniform": _Law(
        "Uniform",
        ("lower", "upper"),
        lambda s, low, up: s.uniform(low, up - low),
        lambda x, low, up: 0 * x,
    ),
    "half-normal": _Law(
        "HalfNormal",
        ("sigma",),
        lambda s, sigma: s.halfnorm(0, sigma),
        lambda x, sigma: -((x / sigma) ** 2) / 2,
    ),
    "exponential": _Law(
        "Exponential", ("lam",), lambda s, rate: s.expon(0, 1 / rate), lambda x, rate: -rate * x
    ),
    "beta": _Law(
        "Beta",
        ("alpha", "beta"),
        lambda s, a, b: s.beta(a, b),
        lambda x, a, b: (a - 1) * ops.log(x) + (b - 1) * ops.log1p(-x),
        (0.0, 1.0),
    ),
    "gamma": _Law(
        "Gamma",
        ("alpha", "beta"),
        lambda s, a, rate: s.gamma(a, 0, 1 / rate),
        lambda x, a, rate: (a - 1) * ops.log(x) - rate * x,
    ),
    "inverse-gamma": _Law(
        "InverseGamma",
        ("alpha", "beta"),
        lambda s, a, scale: s.invgamma(a, 0, scale),
        lambda x, a, scale: -(a + 1) * ops.log(x) - scale / x,
    ),
    "lognormal": _Law(
        "LogNormal",
        ("mu", "sigma"),
        lambda s, mu, sigma: s.lognorm(sigma, 0, np.exp(mu)),
        lambda x, mu, sigma: -(((ops.log(x) - mu) / sigma) ** 2) / 2 - ops.log(x),
    ),
}


@dataclass(frozen=True, init=False)
class Prior:
    """A prior distribution: ``Prior("normal", 0, 10)``, or as text ``"normal(0, 10)"``.

    The laws and their parameters are normal(mean, sd), student-t(df, centre, scale),
    uniform(lower, upper), half-normal(sd), exponential(rate), beta(a, b), gamma(shape, rate),
    inverse-gamma(shape, scale) and lognormal(mean of log, sd of log).
    """

    law: str
    parameters: tuple[float, ...]

    def __init__(self, law: str, *parameters: float) -> None:
        if law not in _LAWS:
            raise unknown("prior distribution", law, _LAWS)
        object.__setattr__(self, "law", law)
        object.__setattr__(self, "parameters", tuple(map(float, parameters)))
        names = _LAWS[law].parameters
        given = dict(zip(names, self.parameters, strict=False))
        scales = [value for name, value in given.items() if name not in ("mu", "lower", "upper")]
        if (
            len(parameters) != len(names)
            or not np.isfinite(self.parameters).all()
            or min(scales, default=1) <= 0
            or given.get("lower", 0) >= given.get("upper", 1)
        ):
            raise InputError(
                f"prior {self} is not a distribution; write {law}({', '.join(names)}) "
                "with positive scales and shapes"
            )

    @classmethod
    def parse(cls, text: "str | Prior") -> "Prior":
        """Read a prior written as ``law(number, ...)``."""
        if isinstance(text, Prior):
            return text
        written = re.fullmatch(r"\s*([A-Za-z_-]+)\s*\((.*)\)\s*", str(text))
        try:
            numbers = [float(part) for part in written[2].split(",")] if written else None
        except ValueError:
            numbers = None
        if written is None or numbers is None:
            raise InputError(f"cannot read the prior {text!r}; write it like normal(0, 10)")
        return cls(written[1].lower().replace("_", "-"), *numbers)

    def __str__(self) -> str:
        numbers = (repr(value).removesuffix(".0") for value in self.parameters)
        return f"{self.law}({', '.join(numbers)})"

    @property
    def support(self) -> tuple[float, ...]:
        """The least and the greatest value."""
        return self.parameters if self.law == "uniform" else _LAWS[self.law].support

    @property
    def positive(self) -> bool:
        """Whether the prior allows positive values only."""
        return self.support[0] >= 0

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density at values inside the support."""
        return _LAWS[self.law].kernel(value, *self.parameters) + _median_and_constant(self)[1]

    def draw(self, rng: np.random.Generator, size: Any = None) -> Floats:
        """Random draws."""
        return np.asarray(self.distribution.rvs(size, random_state=rng))

    def typical(self) -> float:
        """The median, where a sampler can start."""
        return _median_and_constant(self)[0]

    @property
    def distribution(self) -> Any:
        """The prior as a frozen SciPy distribution."""
        from scipy import stats

        return _LAWS[self.law].scipy(stats, *self.parameters)

    def variable(self, name: str, **options: Any) -> Tensor:
        """Add a variable with this prior to the current PyMC model."""
        import pymc as pm

        law = _LAWS[self.law]
        # As arrays, since PyTensor would store a plain 2.0 in single precision.
        given = dict(zip(law.parameters, map(np.array, self.parameters), strict=True))
        variable = getattr(pm, law.pymc)(name, **given, **options)
        variable.tag.prior = self  # How the sensitivity check finds the priors a user can replace.
        return variable


@lru_cache(maxsize=1024)
def _median_and_constant(prior: Prior) -> tuple[float, float]:
    law = prior.distribution
    # The median of a vague gamma or inverse gamma is beyond the range of a float.
    median = float(np.clip(law.median(), 1e-12 if prior.positive else -1e12, 1e12))
    return median, float(law.logpdf(median) - _LAWS[prior.law].kernel(median, *prior.parameters))


class Priors(Mapping[str, Prior]):
    """An immutable table of priors by parameter name."""

    def __init__(self, priors: Mapping[str, Prior | str] | None = None) -> None:
        if not isinstance(priors, Mapping | None):
            raise InputError(
                f"priors cannot be {priors!r}; give each by name, as in priors.level=normal(0,10), "
                "or use preset=paper for the paper's own"
            )
        self._priors = {name: Prior.parse(prior) for name, prior in (priors or {}).items()}

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __hash__(self) -> int:
        return hash(frozenset(self._priors.items()))

    def __repr__(self) -> str:
        return repr(self.to_mapping())

    def to_mapping(self) -> dict[str, str]:
        """The priors as text."""
        return {name: str(prior) for name, prior in self.items()}

    def replaced(self, replacements: Mapping[str, Prior]) -> "Priors":
        """These priors with some replaced; a name that is not here is refused."""
        for name, prior in replacements.items():
            if name not in self:
                raise unknown("prior", name, self)
            if self[name].positive and not prior.positive:
                raise InputError(
                    f"{name} must be positive, but its prior {prior} allows negative values; "
                    f"use one such as {self[name]}"
                )
        return Priors({**self, **replacements})

    def variable(self, name: str, **options: Any) -> Tensor:
        """Add the parameter of that name to the current PyMC model."""
        return self[name].variable(name, **options)
