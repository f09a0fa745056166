"""What every family's regression shares: the graph, the likelihood and the forecast."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Flags, Floats, Tensor, rounded
from bayesres.distributions import ops
from bayesres.distributions.base import take
from bayesres.distributions.line import Line
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.models.triangles.regression import terms, threshold
from bayesres.models.triangles.regression.amounts import Amounts
from bayesres.models.triangles.regression.cells import Cells, Design
from bayesres.models.triangles.regression.locations import Located
from bayesres.models.triangles.regression.signs import SIGN_PRIORS, sign_blocks, sign_chances
from bayesres.models.triangles.regression.terms import Factor, SizePower, Term, Values, Walk
from bayesres.options import Positive
from bayesres.predictive.reserves import Reserves
from bayesres.progress import tracked

#: The default prior of the spread of log amounts, in the first cell.
SPREAD = "lognormal(-1.5, 1)"
#: The thesis's prior for positive shapes.
VAGUE = "gamma(0.001, 0.001)"
# Without a floor, a triangle that the location fits exactly would have no posterior to sample.
_LEAST_SPREAD = 0.01
# Futures are drawn about this many cells at a time.
_CHUNK = 1_000_000

# A negative amount's log size is a line in the location: recoveries shrink with development, but
# more slowly than payments do.
_NEGATIVE_SIZE = {"negative_level": "normal(-1.5, 1.2)", "negative_slope": "beta(4, 3)"}


@dataclass(frozen=True, kw_only=True)
class Regression(Located):
    """Independent cells, each a sign times a size whose log is a location plus noise.

    A family gives the priors of its shapes and the law of the noise. See :class:`Located` for the
    options of the location.

    Parameters
    ----------
    scale
        What the spread of the noise varies with: ``constant``, ``origin``, ``development`` or
        ``both``. The default is ``development``, or ``constant`` with ``preset="paper"``.
    shapes
        Whether the two regimes of a threshold have ``shared`` or ``separate`` shapes and spread.
    response
        Fit ``incremental`` amounts, or ``cumulative`` ones as if they were independent.
    replace_zeros
        Fit this amount in place of each zero, as Dong's thesis does with 0.01.
    """

    scale: Literal["constant", "origin", "development", "both"] | None = None
    shapes: Literal["shared", "separate"] = "shared"
    response: Literal["incremental", "cumulative"] = "incremental"
    replace_zeros: Positive | None = None

    def __post_init__(self) -> None:
        if self.scale is None:
            varies = self.preset != "paper" and self.has_spread
            object.__setattr__(self, "scale", "development" if varies else "constant")
        super().__post_init__()
        for name, default in self.shape_priors().items():
            share = default.startswith(("beta", "uniform"))
            if share and self.prior[name].distribution.support()[1] > 1:
                raise InputError(f"{name} lies between 0 and 1; give it a beta or uniform prior")
        if self.shapes == "separate" and not self.has_threshold:
            raise InputError("shapes=separate needs location=threshold or state-space-threshold")

    @abstractmethod
    def shape_priors(self) -> Mapping[str, str]:
        """The priors of the family's own parameters under the preset in force."""

    @abstractmethod
    def noise(self, given: Values, stretch: Tensor) -> Line:
        """The law of a log size about its location.

        ``given`` holds the family's parameters and terms in each cell, and ``stretch`` is the
        scale's multiplier there. A parameter named ``spread`` has been multiplied by it already.
        """

    @property
    def shape_terms(self) -> tuple[Factor, ...]:
        """Effects on the family's shapes, which :meth:`noise` gets by name."""
        return ()

    @property
    def fixed_shapes(self) -> Mapping[str, float]:
        """Shapes that the options fix, which :meth:`noise` gets by name like the others."""
        return {}

    @property
    def has_spread(self) -> bool:
        """Whether the family has a free parameter for the scale to act on."""
        return True

    @property
    def target_accept(self) -> float:
        """The sampler's acceptance rate on the first attempt."""
        return 0.92 if self._infers_threshold else Block.target_accept

    def template(self) -> Self:
        """This model without the options that only change its data, to share a compiled graph."""
        label = None if self.threshold is None else "given"
        return replace(self, threshold=label, replace_zeros=None, use_exposure=True)

    def caveats(self) -> list[str]:
        """What a reader of this model's reserves must be told."""
        if not self.is_cumulative:
            return []
        return [
            "Cumulative amounts were fitted as if independent, which they are not. The forecast "
            "ignores each origin's paid to date and its intervals are not calibrated."
        ]

    @property
    def is_cumulative(self) -> bool:
        return self.response == "cumulative"

    @property
    def scale_terms(self) -> tuple[Term, ...]:
        """The terms that add up to the log of the scale's multiplier."""
        dims = self._scale_dims
        if self.preset == "paper":
            return tuple(Factor(f"{dim}_scale_effect", "normal(0, 5)", dim) for dim in dims)
        steps, found = {"origin": "normal(0, 0.12)", "development": "normal(0, 0.2)"}, []
        if "development" in dims and not self.is_cumulative:
            if any(term.name == "development_effect" for term in self.location_terms):
                found.append(SizePower("size_power", "normal(0.3, 0.12)"))
            else:
                steps["development"] = "normal(0.15, 0.3)"
        return (*found, *(Walk(f"{dim}_scale_effect", steps[dim], dim) for dim in dims))

    def default_priors(self) -> Mapping[str, str]:
        return {
            **terms.priors_of(self._terms),
            **self.shape_priors(),
            **_NEGATIVE_SIZE,
            **SIGN_PRIORS,
        }

    def paper_priors(self) -> Mapping[str, str]:
        return self.default_priors()  # The terms and the shapes already follow the preset.

    def design(self, triangle: Triangle, **options: Any) -> Design:
        return super().design(triangle, replace_zeros=self.replace_zeros, **options)

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        design = self.design(losses)
        if self.is_cumulative and np.isnan(losses.paid_to_date).any():
            raise losses.error("response=cumulative needs each origin's latest amount; fill it in")
        cells, amounts = design.cells(design.paying), design.amounts[design.paying]
        if self._infers_threshold:
            cells, amounts = threshold.in_both_regimes(cells), np.tile(amounts, 2)
        groups, group = cells.distinct(self._noise_varies_with("later"))
        data = {
            **cells.to_data(),
            **groups.to_data("group"),
            **{f"fixed_{name}": np.array([x]) for name, x in self.fixed_shapes.items()},
            "cell_group": group,
            "cell_negative": (amounts < 0).astype(float),
            "cell_log_size": rounded(np.log(np.abs(amounts) / design.unit)),
        }
        sizes = Block(
            name=self.name,
            graph=self.template()._graph,
            data=data,
            coords=design.coords,
            scales=tuple(name for name in self.prior if name.endswith("_sd")),
            target_accept=self.target_accept,
            dense=True,
        )
        return [sizes, *sign_blocks(design, self.prior)]

    def amounts(self, losses: Triangle, draws: Draws, chosen: Flags) -> Amounts:
        """The distribution of the response in the chosen cells, row by row, under each draw."""
        design = self.design(losses)
        return self._amounts(design, draws, design.cells(chosen))

    def likelihoods(self, losses: Triangle) -> Sequence[Likelihood]:
        design = self.design(losses)
        cells, amounts = design.cells(design.observed), design.amounts[design.observed]

        def log_density(draws: Draws, rows: slice) -> Floats:
            return self._amounts(design, draws, cells.take(rows)).logpdf(amounts[rows])

        name = "paid_cumulative" if self.is_cumulative else "paid_increments"
        labels = design.labels(design.observed)
        return [Likelihood(name=name, values=amounts, log_density=log_density, labels=labels)]

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        design = self.design(losses)
        cells = design.cells(losses.future)
        paths, tail_index = len(draws["level"]), self.location_tail_index(design)
        in_origin = (cells.origin[:, None] == np.arange(len(losses.origins))) * 1.0
        paid, expected = np.empty((paths, len(in_origin))), np.empty((paths, in_origin.shape[1]))
        firsts = range(0, paths, step := max(_CHUNK // max(len(in_origin), 1), 1))
        for part in tracked((slice(x, x + step) for x in firsts), "Forecasting", len(firsts)):
            future = self._amounts(design, {name: x[part] for name, x in draws.items()}, cells)
            tail_index = min(future.tail_index, tail_index)
            if tail_index > 1:
                expected[part] = self.increments(losses, future.moment(1)) @ in_origin
            paid[part] = self.increments(losses, future.draw(rng))
        return Reserves.from_cells(
            losses,
            paid,
            expected=expected if tail_index > 1 else None,
            tail_index=tail_index if losses.future.any() else np.inf,
            warnings=(*design.warnings, *design.unseen(), *self.caveats()),
        )

    def increments(self, losses: Triangle, future: Floats) -> Floats:
        """Turn the response in the future cells, draw x cell, into payments."""
        if not self.is_cumulative:
            return future
        rows = np.nonzero(losses.future)[0]
        first = np.diff(rows, prepend=-1) > 0
        return future - np.where(first, losses.paid_to_date[rows], np.roll(future, 1, axis=1))

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        return threshold.threshold_tables(losses, draws)

    @property
    def _terms(self) -> tuple[Term, ...]:
        return (*self.location_terms, *self.scale_terms, *self.shape_terms)

    @property
    def _scale_dims(self) -> list[str]:
        return [dim for dim in ("origin", "development") if self.scale in (dim, "both")]

    @property
    def _infers_threshold(self) -> bool:
        return self.has_threshold and self.threshold is None

    def _noise_varies_with(self, regime: str) -> list[str]:
        dims = [*self._scale_dims, *(term.dim for term in self.shape_terms)]
        return [*dims, regime] if self.shapes == "separate" else dims

    def _locations(self, values: Values, cells: Cells) -> tuple[Tensor, Tensor]:
        """The log location of a positive amount, and of a negative one's size."""
        effects = terms.total(self.location_terms, values, cells)
        level, slope = (values[name][..., None] for name in _NEGATIVE_SIZE)
        return cells.offset + effects, cells.offset + level + slope * effects

    def _noise(self, values: Values, cells: Cells) -> Line:
        given = {term.name: term.at(values, cells) for term in self.shape_terms}
        given |= {name: values.get(f"fixed_{name}", x) for name, x in self.fixed_shapes.items()}
        for name in self.shape_priors():
            value = values[name]
            if self.shapes == "separate":
                given[name] = ops.where(cells.later > 0, value[..., 1:], value[..., :1])
            else:
                given[name] = value[..., None]
        stretch = ops.exp(terms.total(self.scale_terms, values, cells))
        if "spread" in given:
            given["spread"] = _LEAST_SPREAD + given["spread"] * stretch
        return self.noise(given, stretch)

    def _amounts(self, design: Design, draws: Draws, cells: Cells) -> Amounts:
        groups, group = cells.distinct(self._noise_varies_with("origin"))
        positive, negative = self._locations(draws, threshold.with_drawn_regimes(cells, draws))
        return Amounts(
            chances=sign_chances(design, draws, cells),
            positive=positive + np.log(design.unit),
            negative=negative + np.log(design.unit),
            noise=self._noise(draws, threshold.with_drawn_regimes(groups, draws)),
            group=group,
        )

    def _graph(self, data: Mapping[str, Tensor]) -> None:
        values = terms.declare(self._terms, self.prior)
        regimes = "regime" if self.shapes == "separate" else None
        values |= {name: self.prior.variable(name, dims=regimes) for name in self.shape_priors()}
        values |= {name: self.prior.variable(name) for name in _NEGATIVE_SIZE}
        values |= {f"fixed_{name}": data[f"fixed_{name}"][0] for name in self.fixed_shapes}
        cells, group = Cells.from_data(data), data["cell_group"]
        positive, negative = self._locations(values, cells)
        location = ops.where(data["cell_negative"] > 0, negative, positive)
        grouped = self._noise(values, Cells.from_data(data, "group"))
        noise, constant = grouped.take(group), take(grouped.log_constant(), group)
        if self._infers_threshold:
            threshold.sum_out(noise.log_kernel(data["cell_log_size"] - location) + constant, cells)
        else:
            _observe(data["cell_log_size"], location, noise, constant)


def _observe(log_sizes: Tensor, location: Tensor, noise: Line, constant: Tensor) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    law = type(noise)

    def logp(value: Tensor, centre: Tensor, known: Tensor, *shapes: Tensor) -> Tensor:
        return law(*shapes).log_kernel(value - centre) + known

    def random(centre: Floats, _: Floats, *shapes: Floats, rng: Any, size: Any) -> Floats:
        return centre + law(*shapes).line_draw(rng, np.shape(centre) if size is None else size)

    given = (pt.as_tensor(x).astype("float64") for x in (location, constant, *noise.parameters))
    pm.CustomDist("log_size", *given, logp=logp, random=random, observed=log_sizes)
