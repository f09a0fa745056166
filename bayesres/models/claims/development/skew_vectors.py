"""Gupta and Chen's multivariate skew normal, with a law for each final number of payments.

With a Cholesky root, each position is a regression on those before it with a skew-normal error. In
that form an open claim's density is a product of the first terms, and the rest are its future.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Ints, Tensor
from bayesres.distributions import ops
from bayesres.distributions.skew_normal import MOST_SKEWNESS, SkewNormal
from bayesres.models.blocks import steady
from bayesres.models.claims.development.patterns import Patterns, position_name
from bayesres.models.claims.development.timing import Arrays, Paying, Tensors
from bayesres.models.claims.history import distinct
from bayesres.models.claims.posterior import LARGE, Values

_tanh = ops.either("tanh", np.tanh)
_NUDGE = 1e-6
# In standard deviations. Rounding so finely moves the gradient by a small part of its own spread.
_GRAIN = 0.002
_GRID = np.linspace(-60, 8, 3401)
_LOG_BELOW = special.log_ndtr(_GRID)
_MILLS = np.exp(-(_GRID**2) / 2 - _LOG_BELOW) / np.sqrt(2 * np.pi)
_MILLS_STEP = np.diff(_MILLS, append=0)


def _tabled(tilt: Floats, first: int) -> tuple[Floats, Floats]:
    """The log normal CDF of the first so many columns, and its slope in all.

    They are interpolated, which is close enough to steer by and several times as fast.
    """
    width = _GRID[1] - _GRID[0]
    place = (np.fmin(np.fmax(tilt, _GRID[0]), _GRID[-1]) - _GRID[0]) / width
    index = place.astype(np.intp)
    place -= index
    mills = _MILLS.take(index) + place * _MILLS_STEP.take(index)
    rise = width * place[..., :first] * mills[..., :first]
    return _LOG_BELOW.take(index[..., :first]) + rise, mills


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

    Each class has a table of the open claims followed by its own closed ones.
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
            data[f"scores_{count}"] = np.asfortranarray(scores[rows, :count])
            data[f"seen_{count}"] = np.asfortranarray(seen[rows, :count] * 1.0)
        return data

    def coarse(self, data: Arrays) -> Arrays:
        """The data with long tables' closed claims rounded, and ``seen`` counting equal ones."""
        data, opened = dict(data), len(data["state"])
        for count in range(1, self.layout.dimension + 1):
            scores, seen = data[f"scores_{count}"], data[f"seen_{count}"]
            if len(scores) - opened >= LARGE:
                steps = np.rint(scores[opened:] / _GRAIN)
                rows, copies = np.unique(steps, axis=0, return_counts=True)
                tables = (scores, rows * _GRAIN), (seen, np.outer(copies, np.ones(count)))
                data[f"scores_{count}"], data[f"seen_{count}"] = (
                    np.asfortranarray(np.vstack([whole[:opened], few])) for whole, few in tables
                )
        return data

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
            terms.append(density[..., :opened] + states[..., count - 1][..., data["state"]])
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
        shares = states[0].swapaxes(1, 2)[:, :, data["state"]]
        for count in range(1, size + 1):
            slopes, error = layout.of_class(cells, errors, count)
            scores, seen = data[f"scores_{count}"].T, data[f"seen_{count}"].T
            z = (scores - slopes @ scores - error.location) / error.scale
            log_below, mills = _tabled(error.shape_parameter * z, opened)
            density = log_below - np.log(error.scale) - z[..., :opened] ** 2 / 2
            shares[:, count - 1] += (density * seen[:, :opened]).sum(axis=1)
            parts.append((z, mills, error))
        shares = np.exp(shares - shares.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)

        by_slope, by_error = (
            np.zeros((len(shares), size, size, size)),
            np.zeros((3, len(shares), size, size)),
        )
        for count, (z, mills, error) in enumerate(parts, 1):
            weight = np.broadcast_to(data[f"seen_{count}"].T, z.shape).copy()
            weight[..., :opened] *= shares[:, count - 1, None]
            mills *= weight
            pull, scale = weight * z - error.shape_parameter * mills, error.scale[..., 0]
            by_slope[:, count - 1, :count, :count] = pull @ data[f"scores_{count}"] / error.scale
            by_error[:, :, count - 1, :count] = (
                pull.sum(axis=2) / scale,
                (np.vecdot(pull, z) - weight.sum(axis=2)) / scale,
                np.vecdot(mills, z),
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
        self.scores = steady((logs - self.centre) / self.spread * self.seen)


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
