"""The gradient of the skew-normal model's log-likelihood, which HMC follows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesres.arrays import Data, Draws, Floats, Ints, Values
from bayesres.distributions.normal_table import log_cdf, log_cdf_slope
from bayesres.modelling.blocks import Block
from bayesres.models.claims.development.effects import effect_gradients, effect_matrix
from bayesres.models.claims.development.skew_layout import Layout
from bayesres.models.claims.development.timing import observed_law

_DIFFERENCE = 1e-6
# The subsample has about this many claims of each class, and of each state of the open ones.
_PER_STRATUM = 1000


@dataclass(frozen=True, eq=False)
class Gradient:
    """For the data of ``GroupedDevelopment``. ``paying`` is the block of the dates alone."""

    layout: Layout
    paying: Block
    spread: Floats

    def __call__(self, values: Values, data: Data) -> Values:
        """The derivatives by parameter name."""
        layout, size, opened = self.layout, self.layout.dimension, len(data["state"])
        ended, states = self._times(values, data)
        cells, effects = layout.cells(values), effect_matrix(values, self.spread)
        shares, parts = states[0].swapaxes(1, 2).take(data["state"], axis=2), []
        for count, law in enumerate(layout.laws(cells), 1):
            error, columns = law.errors, data[f"vectors_{count}"]
            # z = loadings @ columns - offset, where the columns end with any covariates.
            own = loadings = (np.eye(count) - law.slopes) / error.scale
            if effects is not None:
                loadings = np.dstack([own, -own @ effects[:, :count]])
                columns = np.vstack([columns, data[f"covariates_{count}"]])
            offset = error.location / error.scale
            # NumPy's matrix product is slow where the inner size is 1.
            z = loadings * columns if len(columns) == 1 else loadings @ columns
            z -= offset
            tilt = error.shape_parameter * z
            density = log_cdf(tilt[..., :opened]) - np.log(error.scale) - z[..., :opened] ** 2 / 2
            shares[:, count - 1] += (density * data[f"seen_{count}"][:, :opened]).sum(axis=1)
            parts.append((z, log_cdf_slope(tilt), error, loadings, offset[..., 0], columns))
        # Results that underflow are slow to compute.
        shares = np.exp(np.maximum(shares - shares.max(axis=1, keepdims=True), -200))
        shares *= data.get("copies", 1.0) / shares.sum(axis=1, keepdims=True)

        by_slope, by_effect = (
            np.zeros((len(shares), size, size, size)),
            np.zeros((len(shares), size, 2)),
        )
        by_error = np.zeros((3, len(shares), size, size))
        for count, (z, mills, error, loadings, offset, columns) in enumerate(parts, 1):
            weight = np.broadcast_to(data[f"seen_{count}"], z.shape).copy()
            weight[..., :opened] *= shares[:, count - 1, None]
            z *= weight
            mills *= weight
            # As z is linear in the columns, every sum over claims follows from these.
            z_moments, moments = z @ columns.T, mills @ columns.T
            z_total, total = z.sum(axis=2), mills.sum(axis=2)
            shape, scale = error.shape_parameter, error.scale[..., 0]
            by_shape = np.vecdot(moments, loadings) - total * offset
            squares = np.vecdot(z_moments, loadings) - z_total * offset
            own, of_covariates = np.split(z_moments - shape * moments, [count], axis=2)
            if effects is not None:
                own = own - of_covariates @ effects[:, :count].mT
                by_effect[:, :count] += loadings[..., :count].mT @ of_covariates
            by_slope[:, count - 1, :count, :count] = own / error.scale
            by_error[:, :, count - 1, :count] = (
                (z_total - shape[..., 0] * total) / scale,
                (squares - shape[..., 0] * by_shape - weight.sum(axis=2)) / scale,
                by_shape,
            )
        by_cell = self._by_cell(cells, by_error.reshape(3, len(shares), -1))
        by_cell["slope"] = by_slope.reshape(len(shares), -1)
        found = {name: by_cell[kind] @ matrix.T for name, (kind, _, matrix) in layout.maps.items()}

        members = np.add.reduceat(shares, np.flatnonzero(np.diff(data["state"], prepend=-1)), 2)
        by_time = ended[1:] - ended[0] + ((states[1:] - states[0]) * members.mT).sum(axis=(2, 3))
        found |= self._split(by_time.T / _DIFFERENCE)
        return found | effect_gradients(by_effect, self.spread)

    def _split(self, points: Floats) -> dict[str, Floats]:
        """The parameters of the dates by name, from their columns."""
        sizes = {name: x.value.size for name, x in self.paying.declaration.sites.latents.items()}
        return dict(zip(sizes, np.split(points, np.cumsum([*sizes.values()])[:-1], 1), strict=True))

    def _times(self, values: Values, data: Data) -> tuple[Floats, Floats]:
        """``PaymentTimes.grouped`` as it is, and then with each parameter moved in turn.

        The dates have few parameters and small tables, so finite differences are cheap.
        """
        points = np.hstack([values[name] for name in self.paying.declaration.sites.latents])
        size = points.shape[1]
        moved = points + _DIFFERENCE * np.eye(size + 1, size, -1)[:, None]
        times = observed_law(self.paying, self._split(moved.reshape(-1, size))).times
        ended, states = times.grouped(data, self.layout.dimension)
        return ended.reshape(size + 1, -1), states.reshape(*moved.shape[:2], *states.shape[1:])

    def _by_cell(self, cells: Values, by_error: Floats) -> dict[str, Floats]:
        """From derivatives by location, scale and shape to those by mean, log sd and skew."""
        errors = self.layout.errors(cells)
        moved = self.layout.errors({**cells, "skew": cells["skew"] + _DIFFERENCE})
        changes = (np.array(moved.parameters) - errors.parameters) / _DIFFERENCE
        shift = errors.location - cells["intercept"]
        return {
            "intercept": by_error[0],
            "log_sd": by_error[0] * shift + by_error[1] * errors.scale,
            "skew": (by_error * changes).sum(axis=0),
        }

    def subsample(self, mode: Draws, data: Data) -> Data:
        """A weighted share of the claims, with all those near the short side of a skewed law."""
        opened, copies = _thinned(np.arange(len(data["state"])), data["state"])
        few = {**data, "state": data["state"][opened], "copies": copies}
        for count, law in enumerate(self.layout.laws(self.layout.cells(mode)), 1):
            closed = np.arange(len(data["state"]), data[f"seen_{count}"].shape[1])
            own = data[f"vectors_{count}"][:, closed]
            tilt = (law.errors.shape_parameter * (own - law.slopes @ own))[0]
            inner = np.ones(len(closed), dtype=np.int64)
            inner[np.argsort(tilt, axis=1)[:, : _PER_STRATUM // count]] = 0
            closed, weight = _thinned(closed, inner)
            for name in (f"vectors_{count}", f"covariates_{count}", f"seen_{count}"):
                few[name] = data[name].take(np.append(opened, closed), axis=1)
            few[f"seen_{count}"][:, len(opened) :] *= weight
        return few


def _thinned(rows: Ints, stratum: Ints) -> tuple[Ints, Floats]:
    """Enough rows of each stratum, evenly spread, and how many each stands for."""
    sizes = np.bincount(stratum)
    rank = pd.Series(stratum).groupby(stratum).cumcount().to_numpy()
    kept = rank % np.maximum(sizes // _PER_STRATUM, 1)[stratum] == 0
    own = stratum[kept]
    return rows[kept], sizes[own] / np.bincount(own)[own]
