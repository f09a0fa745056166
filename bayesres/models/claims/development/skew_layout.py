"""The skew-normal parameters of each final number of payments, pooled through their steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Floats, Tensor, Values
from bayesres.distributions import ops
from bayesres.distributions.development.vectors import MultivariateSkewNormal
from bayesres.distributions.skew_normal import MOST_SKEWNESS, SkewNormal
from bayesres.models.claims.development.patterns import position_name

# Nearer to the half-normal, a regression follows the edge that claims settled in a fixed proportion
# make, and not the other claims; the next payment's mean then comes out at up to twice the truth.
_MAX_SKEWNESS = 0.5
_tanh = ops.either("tanh", np.tanh)


@dataclass(frozen=True)
class Layout:
    """Parameters for each class and position, as the last class's and steps from class to class.

    The steps' prior is what pools the classes. A class counts its payments from 1.
    """

    dimension: int
    skewed: bool
    ratios: bool

    @cached_property
    def _kinds(self) -> dict[str, list[tuple[int, int]]]:
        """Each kind of parameter's entries: a position, and for a slope an earlier one."""
        each = [(j, 0) for j in range(self.dimension)]
        slopes = [(j, i) for j in range(self.dimension) for i in range(j)]
        kinds = {"intercept": each, "log_sd": each, "skew": each * self.skewed, "slope": slopes}
        return {kind: entries for kind, entries in kinds.items() if entries}

    @cached_property
    def maps(self) -> dict[str, tuple[str, tuple[str, ...], Floats]]:
        """For each parameter its kind, its labels, and what each entry adds to each cell."""
        size, found = self.dimension, {}
        for kind, entries in self._kinds.items():
            terms: dict[str, dict[str, Floats]] = {kind: {}, f"{kind}_steps": {}}
            for position, earlier in entries:
                label = position_name(position, self.ratios)
                label += f" on {position_name(earlier, self.ratios)}" if kind == "slope" else ""
                for count in range(position + 1, size + 1):
                    cells = np.zeros((size, size, size if kind == "slope" else 1))
                    cells[position:count, position, earlier] = 1
                    name = kind if count == size else f"{kind}_steps"
                    terms[name][label + ("" if count == size else f", {count} payments")] = cells
            for name, own in terms.items():
                if own:
                    matrix = np.array([cells.ravel() for cells in own.values()])
                    found[f"amount_{name}"] = (kind, tuple(own), matrix)
        return found

    def cells(self, values: Values) -> dict[str, Tensor]:
        """Each kind of parameter over class x position (x earlier position), flattened."""
        found: dict[str, Tensor] = {}
        for name, (kind, _, matrix) in self.maps.items():
            found[kind] = found.get(kind, 0.0) + values[name] @ matrix
        return {"skew": 0 * found["intercept"], "slope": 0 * found["intercept"]} | found

    def errors(self, cells: Values) -> SkewNormal:
        """The law of each cell's intercept plus error."""
        skewness = (MOST_SKEWNESS if self.ratios else _MAX_SKEWNESS) * _tanh(cells["skew"])
        return SkewNormal.from_moments(cells["intercept"], ops.exp(cells["log_sd"]), skewness)

    def laws(self, cells: Values) -> tuple[MultivariateSkewNormal, ...]:
        """The law of each class's vector."""
        errors, found = self.errors(cells).parameters, []
        for count in range(1, self.dimension + 1):
            own = ((count - 1) * self.dimension + np.arange(count))[:, None]
            slopes = cells["slope"][..., own * self.dimension + np.arange(count)]
            error = SkewNormal(*(x[..., own] for x in errors))
            found.append(MultivariateSkewNormal(slopes, error, count))
        return tuple(found)
