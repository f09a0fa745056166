"""Gupta and Chen's multivariate skew normal, with a law for each final number of payments.

With a Cholesky root, each position is a regression on those before it with a skew-normal error. In
that form an open claim's density is a product of the first terms, and the rest are its future.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Floats, Ints, Tensor, distinct, rounded
from bayesres.distributions import ops
from bayesres.distributions.normal_table import log_cdf, log_cdf_slope
from bayesres.distributions.skew_normal import MOST_SKEWNESS, SkewNormal
from bayesres.models.claims.development.patterns import Patterns, position_name
from bayesres.models.claims.development.timing import Arrays, Paying, Tensors
from bayesres.models.claims.posterior import LARGE, Values

_tanh = ops.either("tanh", np.tanh)
_NUDGE = 1e-6
# The width of a bin, in standard deviations.
_GRAIN = 0.002
# So many claims of each class, and of each state of the open ones, steer a chain.
_STEERING = 1000


def _shares(rows: Ints, stratum: Ints) -> tuple[Ints, Floats]:
    """Enough rows of each stratum, evenly spread, and how many each stands for."""
    sizes = np.bincount(stratum)
    rank = pd.Series(stratum).groupby(stratum).cumcount().to_numpy()
    kept = rank % np.maximum(sizes // _STEERING, 1)[stratum] == 0
    own = stratum[kept]
    return rows[kept], sizes[own] / np.bincount(own)[own]


def _times(matrices: Floats, scores: Floats) -> Floats:
    """The matrix product. NumPy's own is slow where the inner size is 1."""
    return matrices * scores if len(scores) == 1 else matrices @ scores


def condensed(scores: Floats) -> tuple[Floats, Floats]:
    """Far fewer scores, with weights, that give a skew normal the same log-likelihood to 0.01.

    Each narrow bin becomes two points with its mean and variance, which is exact for the normal
    factor. The skewing factor can bend sharply only among the outermost scores, which are kept.
    """
    # Ties count once, or a fixed fee at the edge would use up all that are kept.
    scores, ties = np.unique(scores, return_counts=True)
    inner = np.zeros(len(scores), dtype=bool)
    inner[LARGE // 2 : -LARGE // 2] = True
    middle, weight = scores[inner], ties[inner]
    own = np.unique(middle // _GRAIN, return_inverse=True)[1]
    count = np.bincount(own, weight)
    mean = np.bincount(own, weight * middle) / count
    sd = np.sqrt(np.bincount(own, weight * (middle - mean[own]) ** 2) / count)
    points = np.concatenate([rounded(mean - sd), rounded(mean + sd), scores[~inner]])
    return points, np.concatenate([count / 2, count / 2, ties[~inner]])


@dataclass(frozen=True)
class Layout:
    """Parameters for each class and position, as the last class's and steps from class to class.

    The steps' prior is what pools the classes. A class counts its payments from 1.
    """

    dimension: int
    skewed: bool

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
                label = position_name(position)
                label += f" on {position_name(earlier)}" if kind == "slope" else ""
                for count in range(position + 1, size + 1):
                    cells = np.zeros((size, size, size if kind == "slope" else 1))
                    cells[position:count, position, earlier] = 1
                    role = kind if count == size else f"{kind}_steps"
                    terms[role][label + ("" if count == size else f", {count} payments")] = cells
            for role, own in terms.items():
                if own:
                    matrix = np.array([cells.ravel() for cells in own.values()])
                    found[f"amount_{role}"] = (kind, tuple(own), matrix)
        return found

    def cells(self, values: Values) -> dict[str, Tensor]:
        """Each kind of parameter over class x position (x earlier position), flattened."""
        found: dict[str, Tensor] = {}
        for role, (kind, _, matrix) in self.maps.items():
            found[kind] = found.get(kind, 0.0) + values[role] @ matrix
        return {"skew": 0 * found["intercept"], "slope": 0 * found["intercept"]} | found

    @staticmethod
    def errors(cells: Tensors) -> SkewNormal:
        """The law of each cell's intercept plus error."""
        skewness = MOST_SKEWNESS * _tanh(cells["skew"])
        return SkewNormal.from_moments(cells["intercept"], ops.exp(cells["log_sd"]), skewness)

    def of_class(self, cells: Tensors, errors: SkewNormal, count: int) -> tuple[Tensor, SkewNormal]:
        """One class's slopes as position x earlier position, and its errors as position x 1."""
        own = ((count - 1) * self.dimension + np.arange(count))[:, None]
        slopes = cells["slope"][..., own * self.dimension + np.arange(count)]
        return slopes, SkewNormal(*(x[..., own] for x in errors.parameters))


@dataclass(frozen=True)
class Joint:
    """The log-likelihood of the amounts and the paying stage, which the open claims tie together.

    Each class has a table of the open claims followed by its own closed ones. ``seen`` weighs
    each entry.
    """

    layout: Layout
    paying: Paying

    def data(self, patterns: Patterns, scores: Floats) -> Arrays:
        """The arrays it needs, from each claim's standardised logs."""
        size = self.layout.dimension
        seen, still_open = patterns.seen(size), patterns.is_open & (patterns.count > 0)
        data = self.paying.collapsed(patterns)
        state = distinct(patterns.count[still_open], patterns.quiet[still_open])[1]
        order = np.argsort(state, kind="stable")
        data["state"] = state[order]
        for count in range(1, size + 1):
            closed = ~patterns.is_open & (seen.sum(axis=1) == count)
            rows = np.append(np.flatnonzero(still_open)[order], np.flatnonzero(closed))
            tables = [scores[rows, :count], seen[rows, :count] * 1.0]
            if count == 1 and closed.sum() >= 2 * LARGE:
                pairs = zip(tables, condensed(scores[closed, 0]), strict=True)
                tables = [np.vstack([x[: len(order)], few[:, None]]) for x, few in pairs]
            data[f"scores_{count}"], data[f"seen_{count}"] = map(np.asfortranarray, tables)
        return data

    def steering(self, mode: Values, data: Tensors) -> Arrays:
        """A weighted share of the claims, for the gradient alone, with all those near an edge."""
        layout, state = self.layout, data["state"]
        opened, copies = _shares(np.arange(len(state)), state)
        few, cells = {**data, "state": state[opened], "copies": copies}, layout.cells(mode)
        for count in range(1, layout.dimension + 1):
            scores, seen = data[f"scores_{count}"], data[f"seen_{count}"]
            slopes, error = layout.of_class(cells, layout.errors(cells), count)
            own = scores[len(state) :].T
            tilt = (error.shape_parameter * (own - slopes @ own - error.location))[0]
            inner = np.ones(own.shape[1], dtype=np.int64)
            inner[np.argsort(tilt, axis=1)[:, : _STEERING // count]] = 0
            closed, weight = _shares(np.arange(len(state), len(scores)), inner)
            few[f"scores_{count}"] = np.asfortranarray(scores[np.append(opened, closed)])
            weighed = np.vstack([seen[opened], seen[closed] * weight[:, None]])
            few[f"seen_{count}"] = np.asfortranarray(weighed)
        return few

    def __call__(self, values: Values, data: Tensors) -> Tensor:
        layout, opened = self.layout, data["state"].shape[0]
        total, states = self.paying.terms(values, data, layout.dimension)
        cells = layout.cells(values)
        errors, terms = layout.errors(cells), []
        for count in range(1, layout.dimension + 1):
            slopes, error = layout.of_class(cells, errors, count)
            scores = data[f"scores_{count}"].T
            density = (error.logpdf(scores - slopes @ scores) * data[f"seen_{count}"].T).sum(
                axis=-2
            )
            total = total + density[..., opened:].sum(axis=-1)
            terms.append(density[..., :opened] + ops.gather(states[..., count - 1], data["state"]))
        top = terms[0]
        for term in terms[1:]:
            top = ops.maximum(top, term)
        return total + (top + ops.log(sum(ops.exp(term - top) for term in terms))).sum(axis=-1)

    def gradient(self, values: Values, data: Tensors) -> Values:
        """The derivatives of the log-likelihood, by role."""
        layout, size, opened = self.layout, self.layout.dimension, len(data["state"])
        certain, states = self._nudged_timing(values, data)
        cells = layout.cells(values)
        errors, parts = layout.errors(cells), []
        shares = states[0].swapaxes(1, 2).take(data["state"], axis=2)
        for count in range(1, size + 1):
            slopes, error = layout.of_class(cells, errors, count)
            loadings, offset = (np.eye(count) - slopes) / error.scale, error.location / error.scale
            z = _times(loadings, data[f"scores_{count}"].T)
            z -= offset
            tilt = error.shape_parameter * z
            density = log_cdf(tilt[..., :opened]) - np.log(error.scale) - z[..., :opened] ** 2 / 2
            shares[:, count - 1] += (density * data[f"seen_{count}"].T[:, :opened]).sum(axis=1)
            parts.append((z, log_cdf_slope(tilt), error, loadings, offset[..., 0]))
        # Results that underflow are slow to come by.
        shares = np.exp(np.maximum(shares - shares.max(axis=1, keepdims=True), -200))
        shares *= data.get("copies", 1.0) / shares.sum(axis=1, keepdims=True)

        by_slope, by_error = (
            np.zeros((len(shares), size, size, size)),
            np.zeros((3, len(shares), size, size)),
        )
        for count, (z, mills, error, loadings, offset) in enumerate(parts, 1):
            weight = np.broadcast_to(data[f"seen_{count}"].T, z.shape).copy()
            weight[..., :opened] *= shares[:, count - 1, None]
            z *= weight
            mills *= weight
            # As z is linear in the scores, every sum over claims follows from these.
            z_moments, moments = (x @ data[f"scores_{count}"] for x in (z, mills))
            z_total, total = z.sum(axis=2), mills.sum(axis=2)
            shape, scale = error.shape_parameter, error.scale[..., 0]
            by_shape = np.vecdot(moments, loadings) - total * offset
            squares = np.vecdot(z_moments, loadings) - z_total * offset
            by_slope[:, count - 1, :count, :count] = (z_moments - shape * moments) / error.scale
            by_error[:, :, count - 1, :count] = (
                (z_total - shape[..., 0] * total) / scale,
                (squares - shape[..., 0] * by_shape - weight.sum(axis=2)) / scale,
                by_shape,
            )
        by_cell = self._by_cell(cells, errors, by_error.reshape(3, len(shares), -1))
        by_cell["slope"] = by_slope.reshape(len(shares), -1)
        found = {role: by_cell[kind] @ matrix.T for role, (kind, _, matrix) in layout.maps.items()}

        # The time structure has few parameters and small tables, so differences are cheap.
        members = np.add.reduceat(shares, np.flatnonzero(np.diff(data["state"], prepend=-1)), 2)
        timing = certain[1:] - certain[0]
        timing += ((states[1:] - states[0]) * members.swapaxes(1, 2)).sum(axis=(2, 3))
        ends = np.cumsum([values[role].shape[1] for role in self.paying.roles])
        columns = np.split(timing.T / _NUDGE, ends[:-1], axis=1)
        return found | dict(zip(self.paying.roles, columns, strict=True))

    def _nudged_timing(self, values: Values, data: Tensors) -> tuple[Floats, Floats]:
        """The paying stage's terms as they are, and then with each parameter nudged in turn."""
        roles = list(self.paying.roles)
        points = np.hstack([values[role] for role in roles])
        size = points.shape[1]
        nudged = points + _NUDGE * np.eye(size + 1, size, -1)[:, None]
        ends = np.cumsum([0, *(values[role].shape[1] for role in roles)])
        moved = {role: nudged[..., ends[i] : ends[i + 1]] for i, role in enumerate(roles)}
        return self.paying.terms(moved, data, self.layout.dimension)

    def _by_cell(self, cells: Tensors, errors: SkewNormal, by_error: Floats) -> dict[str, Floats]:
        """From derivatives by location, scale and shape to those by mean, log sd and skew."""
        moved = self.layout.errors({**cells, "skew": cells["skew"] + _NUDGE})
        changes = (np.array(moved.parameters) - errors.parameters) / _NUDGE
        shift = errors.location - cells["intercept"]
        return {
            "intercept": by_error[0],
            "log_sd": by_error[0] * shift + by_error[1] * errors.scale,
            "skew": (by_error * changes).sum(axis=0),
        }


class Standardised:
    """Each claim's logs, less each position's mean and over its standard deviation."""

    def __init__(self, patterns: Patterns, dimension: int) -> None:
        logs, self.seen = patterns.logs(dimension), patterns.seen(dimension)
        self.centre, self.spread = logs.mean(0, where=self.seen), logs.std(0, where=self.seen)
        self.scores = rounded((logs - self.centre) / self.spread * self.seen)


class SkewVectors:
    """The law of the development vector under some posterior draws."""

    tail_index = np.inf

    def __init__(self, layout: Layout, known: Standardised, values: Values) -> None:
        self.classes, self._layout, self._known = layout.dimension, layout, known
        self._cells = layout.cells(values)
        self._errors = layout.errors(self._cells)

    def log_density(self, claims: Ints) -> Floats:
        """Draw x claim x class. It means nothing for a class that a claim has already passed."""
        found, known = [], self._known
        for count in range(1, self.classes + 1):
            slopes, error = self._layout.of_class(self._cells, self._errors, count)
            scores, seen = known.scores[claims, :count].T, known.seen[claims, :count].T
            density = error.logpdf(scores - slopes @ scores) - np.log(known.spread[:count, None])
            found.append((density * seen).sum(axis=1))
        return np.stack(found, axis=2)

    def complete(
        self, draw: Ints, logs: Floats, seen: Ints, count: Ints, rng: np.random.Generator
    ) -> Floats:
        """Fill each row of ``logs`` from position ``seen`` up to ``count``, given those before."""
        size, known = self.classes, self._known
        scores = (logs - known.centre) / known.spread
        slopes = self._cells["slope"].reshape(-1, size)
        for position in range(size):
            rows = np.flatnonzero((seen <= position) & (position < count))
            cell = (draw[rows] * size + np.minimum(count[rows], size) - 1) * size + position
            errors = SkewNormal(*(x.take(cell) for x in self._errors.parameters)).draw(rng)
            scores[rows, position] = errors + (slopes[cell] * scores[rows]).sum(axis=1)
        return np.asarray(known.centre + known.spread * scores)

    def published_form(self, count: int) -> dict[str, Any]:
        """Draws of one class's location, scale matrix and shape, as Pigeon et al. write them."""
        slopes, error = self._layout.of_class(self._cells, self._errors, count)
        spread = self._known.spread[:count, None] * np.linalg.inv(np.eye(count) - slopes)
        root = spread * error.scale.swapaxes(1, 2)
        return {
            "location": self._known.centre[:count] + (spread @ error.location)[..., 0],
            "scale": root @ root.swapaxes(1, 2),
            "shape": error.shape_parameter[..., 0],
        }
