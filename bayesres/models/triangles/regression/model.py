"""What every family's regression shares: the declaration and the forecast."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Flags, Floats, Tensor, Values, distinct
from bayesres.distributions import ops
from bayesres.distributions.composite import Grouped
from bayesres.distributions.line import Line
from bayesres.distributions.signed import Signed, Signs
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.table import Table
from bayesres.models.triangles.regression import signs, threshold
from bayesres.models.triangles.regression.design import Design, future_increments
from bayesres.models.triangles.regression.effects import JITTER, effect, effects_tail_index
from bayesres.models.triangles.regression.locations import Located
from bayesres.models.triangles.regression.reparameterisation import standardised
from bayesres.options import Positive
from bayesres.predictive.reserves import Reserves
from bayesres.progress import tracked

#: The default prior of the spread of log amounts, in the first cell.
SPREAD = "lognormal(-1.5, 1)"
#: The thesis's prior for positive shapes.
VAGUE = "gamma(0.001, 0.001)"
# Without a floor, a triangle that the location fits exactly would have no posterior to sample.
_MIN_SPREAD = 0.01
# About this many future cells are simulated at a time.
_CHUNK = 1_000_000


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
            if share and self.prior[name].support[1] > 1:
                raise InputError(f"{name} lies between 0 and 1; give it a beta or uniform prior")
        if self.shapes == "separate" and not self.has_threshold:
            raise InputError("shapes=separate needs location=threshold or state-space-threshold")

    @abstractmethod
    def shape_priors(self) -> Mapping[str, str]:
        """The priors of the family's own parameters under the preset in force."""

    @abstractmethod
    def noise(self, given: Values, scale: Tensor) -> Line:
        """The law of a log size about its location.

        ``given`` holds the family's parameters in each cell, and ``scale`` is the scale's
        multiplier there. A parameter named ``spread`` has been multiplied by it already.
        """

    @property
    def shape_effects(self) -> Mapping[str, str]:
        """The priors of any effects of the origin on the shapes, which :meth:`noise` gets too."""
        return {}

    @property
    def has_spread(self) -> bool:
        """Whether the family has a free parameter for the scale to act on."""
        return True

    @property
    def target_accept(self) -> float:
        """The sampler's acceptance rate on the first attempt."""
        return 0.92 if self._infers_threshold else Block.target_accept

    @property
    def is_cumulative(self) -> bool:
        return self.response == "cumulative"

    def default_priors(self) -> Mapping[str, str]:
        priors, dims = self.location_priors(), self._scale_dims
        if self.preset == "paper":
            priors |= {f"{dim}_scale_effect": "normal(0, 5)" for dim in dims}
        else:
            steps = {"origin": "normal(0, 0.12)", "development": "normal(0, 0.2)"}
            if "development" in dims and not self.is_cumulative:
                if "development_step" in priors:
                    priors["size_power"] = "normal(0.3, 0.12)"
                else:
                    steps["development"] = "normal(0.15, 0.3)"
            priors |= {f"{dim}_scale_step": steps[dim] for dim in dims}
        # Recoveries shrink with development, but more slowly than payments do.
        recoveries = {"negative_level": "normal(-1.5, 1.2)", "negative_slope": "beta(4, 3)"}
        priors |= {**self.shape_effects, **self.shape_priors()}
        return {**priors, **recoveries, **signs.SIGN_PRIORS}

    def paper_priors(self) -> Mapping[str, str]:
        return self.default_priors()  # The location and the shapes already follow the preset.

    def declare_sizes(
        self, m: Context, cells: Values, sign: Signs = signs.EVEN_SIGNS
    ) -> Callable[[Tensor], Signed]:
        """Declare the sizes' parameters. Returns the cells' law given the threshold's position."""
        predictor, change, by_age = self.declare_location(m, cells)
        # The noise is worked out once for each group of cells that share it.
        at, log_scale = {dim: cells[f"group_{dim}"] for dim in ("origin", "development")}, 0.0
        if "size_power" in self.prior:
            power = m.prior("size_power", jitter=JITTER)
            log_scale = -power * ops.gather(by_age, at["development"])
        for dim in self._scale_dims:
            log_scale = log_scale + ops.gather(effect(m, self.prior, f"{dim}_scale", dim), at[dim])
        regimes = ("regime",) if self.shapes == "separate" else ()
        shapes = {name: m.prior(name, regimes) for name in self.shape_priors()}
        scale, stems = ops.exp(log_scale), [x.rpartition("_")[0] for x in self.shape_effects]
        effects = {x: ops.gather(effect(m, self.prior, x, "origin"), at["origin"]) for x in stems}
        level, slope = m.prior("negative_level"), m.prior("negative_slope")
        offset = cells["offset"] + ops.log(cells["unit"])

        def law(position: Tensor) -> Signed:
            mu, given = predictor + change * (cells["origin"] >= position), shapes | effects
            for name, x in shapes.items() if regimes else ():
                given[name] = ops.where(at["origin"] >= position, x[..., 1:], x[..., :1])
            if "spread" in given:
                given["spread"] = _MIN_SPREAD + given["spread"] * scale
            noise = Grouped(self.noise(given, scale), cells["group"])
            return Signed(sign, offset + mu, offset + level + slope * mu, noise)

        return law

    def declare(self, parts: Sequence[str] | None, m: Context, cells: Values) -> None:
        """The model, with those regressions for the signs; with None, its sizes alone."""
        sign = signs.EVEN_SIGNS if parts is None else signs.declare_signs(m, cells, parts)
        law = self.declare_sizes(m, cells, sign)
        position = threshold.declare_position(m) if self._infers_threshold else cells["threshold"]
        m.observe(self._observed, law(position), cells["amount"])

    def design(self, triangle: Triangle) -> Design:
        """The triangle as this model sees it."""
        if len(triangle.origins) < 2 and self.location not in ("anova", "linear", "nelson-siegel"):
            raise triangle.error(f"location={self.location} needs two origins; use location=anova")
        if self.threshold not in (None, *triangle.origins[1:]):
            raise triangle.error(
                f"threshold {self.threshold} is not an origin after the first; name the first "
                f"origin of the later regime, from {triangle.origins[1]} to {triangle.origins[-1]}"
            )
        if self.is_cumulative and np.isnan(triangle.paid_to_date).any():
            raise triangle.error("response=cumulative needs each origin's latest amount; give it")
        return Design.of(
            triangle,
            cumulative=self.is_cumulative,
            replace_zeros=self.replace_zeros,
            use_exposure=self.use_exposure,
            rescale=self.preset != "paper",
        )

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        design = self.design(losses)
        parts = signs.sign_data(design)
        sizes = Block(
            name=self.name,
            declare=partial(self.declare, None),
            data=self._cells(design, design.paying, unit_free=True),
            priors=self.prior,
            coords=design.coords,
            scales=tuple(name for name in self.prior if name.endswith("_sd")),
            target_accept=self.target_accept,
            dense=True,
        )
        sizes = replace(sizes, reparameterisation=standardised(sizes, self.declare_sizes))
        own = threshold.summed_out(sizes, self.declare_sizes) if self._infers_threshold else [sizes]
        whole = replace(
            sizes,
            declare=partial(self.declare, list(parts)),
            data=self._cells(design, design.observed),
            labels={self._observed: design.labels(design.observed)},
            factors=[*own, *signs.sign_factors(parts, self.prior)],
        )
        return [whole]

    def amounts(self, losses: Triangle, draws: Draws, chosen: Flags) -> Signed:
        """The distribution of the response in the chosen cells, row by row, under each draw."""
        cells = self._cells(self.design(losses), chosen)
        law: Signed = (
            self.blocks(losses)[0].declaration.at(draws, cells).observed[self._observed][0]
        )
        return law

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        design, paths = self.design(losses), len(draws["level"])
        tail_index = effects_tail_index(self.prior, design)
        in_origin = np.eye(len(losses.origins))[np.nonzero(losses.future)[0]]
        paid, expected = np.empty((paths, len(in_origin))), np.empty((paths, in_origin.shape[1]))
        firsts = range(0, paths, step := max(_CHUNK // max(len(in_origin), 1), 1))
        for part in tracked((slice(x, x + step) for x in firsts), "Forecasting", len(firsts)):
            future = self.amounts(losses, {k: x[part] for k, x in draws.items()}, losses.future)
            tail_index = min(future.tail_index, tail_index)
            if tail_index > 1:
                expected[part] = self.increments(losses, future.moment(1)) @ in_origin
            paid[part] = self.increments(losses, future.draw(rng))
        return Reserves.from_cells(
            design.triangle,
            paid,
            expected=expected if tail_index > 1 else None,
            tail_index=tail_index if losses.future.any() else np.inf,
            warnings=(*design.warnings, *design.unseen(), *self.caveats()),
        )

    def increments(self, losses: Triangle, future: Floats) -> Floats:
        """Turn the response in the future cells, draw x cell, into payments."""
        return future_increments(losses.modelled, future) if self.is_cumulative else future

    def caveats(self) -> list[str]:
        """What a reader of this model's reserves must be told."""
        if not self.is_cumulative:
            return []
        return [
            "Cumulative amounts were fitted as if independent, which they are not. The forecast "
            "ignores each origin's paid to date and its intervals are not calibrated."
        ]

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        inferred = self._infers_threshold
        return {"threshold": threshold.threshold_table(losses, draws)} if inferred else {}

    @property
    def _observed(self) -> str:
        return "paid_cumulative" if self.is_cumulative else "paid_increments"

    @property
    def _scale_dims(self) -> list[str]:
        return [dim for dim in ("origin", "development") if self.scale in (dim, "both")]

    @property
    def _infers_threshold(self) -> bool:
        return self.has_threshold and self.threshold is None

    def _cells(self, design: Design, chosen: Flags, unit_free: bool = False) -> Table:
        """The design's cells, in groups that share a noise, with a given threshold's position."""
        cells, origins = design.cells(chosen, unit_free), design.triangle.origins
        by_origin = self.shapes == "separate" or bool(self.shape_effects)
        dims = self._scale_dims + ["origin"] * by_origin
        example, group = distinct(0 * cells["origin"], *(cells[dim] for dim in dims))
        groups = {f"group_{dim}": cells[dim][example] for dim in ("origin", "development")}
        position = np.array(origins.index(self.threshold) if self.threshold else len(origins))
        shared = {**cells.shared, "threshold": position}
        return Table({**cells.rows, "group": group}, shared, {"group": groups})
