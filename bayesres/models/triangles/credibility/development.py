"""The posterior of the development rates and their noise: as a graph, and drawn exactly.

Given the credibility constant and the drift, each age is a local-level model that a Kalman filter
integrates, and the noise is a Markov chain over ages. On a grid, that needs no MCMC.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesres.arrays import Draws, Floats, Ints, Tensor, rounded
from bayesres.distributions.ops import log1p
from bayesres.modelling.blocks import Block
from bayesres.modelling.priors import Prior
from bayesres.models.triangles.credibility.panel import Panel, volume

# A rate's prior sd: this share of the previous age's rate, with this multiple of its own noise.
_RATE_SD, _NOISE_MULTIPLE = 0.4, 0.4
# The prior is four times as wide with this probability, so that clear data can overrule it.
_WIDTHS, _WIDTH_ODDS = np.array([1.0, 4.0]), np.array([0.85, 0.15])
# The log of the noise falls by about this much a year, in Student-t steps.
_NOISE_FALL, _NOISE_STEP, _NOISE_DF = 0.35, 0.45, 6
# A column that has stopped moving would otherwise claim certainty.
_LEAST_NOISE, _MOST_NOISE = 3e-4, 3.0
_NOISE_NODES = 56
_PRIOR_NODES = np.linspace(-3, 3, 11)

Data = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Development:
    """The priors of one development triangle; ``decay`` is the yearly fall of its rates."""

    credibility_constant: Prior
    drift: Prior
    decay: float

    def block(self, panel: Panel) -> Block:
        """The rates, their noise, the drift and the credibility constant."""
        data = self.data(panel)
        return Block(
            name="development",
            graph=self.graph,
            data=data,
            coords={"origin": panel.triangle.origins, "later_age": panel.triangle.ages[1:]},
            exact=partial(self.draw, data),
            dims={"rate": ("later_age",), "noise": ("later_age",)},
            target_accept=0.95,
        )

    def data(self, panel: Panel) -> Data:
        """Arrays of origin x age, the first age left out, and the priors' centres by age."""
        triangle = panel.triangle
        years = triangle.development_months / 12
        elapsed = years * np.arange(1, triangle.shape[1])
        # Each rate is expected to be a decayed average of the rates before it.
        previous = panel.average[:-1].copy()
        for age in np.flatnonzero(elapsed > 2):
            kept = 0.4**years
            previous[age] = (1 - kept) * previous[age] + kept * self.decay**years * previous[
                age - 1
            ]
        early = np.select([elapsed <= 1, elapsed <= 2, elapsed <= 3], [8.0, 2.5, 1.5], 1.0)
        # Early rates can dwarf those before them, even where those are nil.
        usual = np.maximum(np.abs(previous), 0.05 * years * (elapsed <= 2))
        arrays = {
            "increment": np.where(panel.informative, panel.increments[:, 1:], 0.0),
            "seen": panel.informative * 1.0,
            "past": ~triangle.future[:, 1:] * 1.0,
            "own": panel.cumulative[:, :-1],
            "expected": panel.neighbours @ panel.cumulative[:, :-1],
            "least": panel.least_volume[:, :-1],
            "maturity": panel.maturity[:-1],
            "size": panel.size @ ~triangle.future[:, 1:],
            "centre": self.decay**years * previous,
            "spread": _RATE_SD * early * usual,
            "noise_fall": (_NOISE_FALL * years * np.minimum((elapsed - years) / 2, 1))[1:],
            "noise_step": _NOISE_STEP * years**0.25,
            "noise_range": np.log([_LEAST_NOISE * years, _MOST_NOISE]),
            "drift_scale": years * triangle.origin_months / 12,
        }
        return {name: np.asarray(rounded(values)) for name, values in arrays.items()}

    def graph(self, data: Mapping[str, Tensor]) -> None:
        """The same posterior as :meth:`draw` gives, with the rates' paths left in."""
        import pymc as pm
        import pytensor.tensor as pt

        constant = self.credibility_constant.variable("credibility_constant")
        drift = self.drift.variable("drift")
        log_noise = pm.Uniform(
            "log_noise", *(data["noise_range"][k] for k in (0, 1)), dims="later_age"
        )
        steps = (pt.diff(log_noise) + data["noise_fall"]) / data["noise_step"]
        pm.Potential("noise_prior", _first_noise(log_noise[0]) + _noise_step(steps).sum())
        noise = pm.Deterministic("noise", pt.exp(log_noise), dims="later_age")
        sd = pt.sqrt(data["spread"] ** 2 + (_NOISE_MULTIPLE * noise) ** 2)
        rate = pm.NormalMixture(
            "rate", _WIDTH_ODDS, data["centre"][:, None], sd[:, None] * _WIDTHS, dims="later_age"
        )
        # ``rate`` is the latest origin's; older origins' rates walk back from it.
        shocks = pm.Normal("drift_shock", dims=("origin", "later_age"))
        moves = shocks * pt.concatenate([data["past"][1:], pt.zeros_like(data["past"][:1])])
        walk = pt.cumsum(moves[::-1], axis=0)[::-1] * noise * pt.sqrt(drift * data["drift_scale"])
        size = volumes(data, constant)[0]
        law = pm.Normal.dist((rate + walk) * size, noise * pt.sqrt(size))
        pm.Potential("increments", (data["seen"] * pm.logp(law, data["increment"])).sum())

    def draw(self, data: Data, count: int, rng: np.random.Generator) -> Draws:
        """Independent posterior draws: forward filtering and backward sampling on the grid."""
        constants, drifts = (
            prior.distribution.ppf(special.ndtr(_PRIOR_NODES))
            for prior in (self.credibility_constant, self.drift)
        )
        log_noise = np.linspace(data["noise_range"][0], data["noise_range"][1], _NOISE_NODES)
        variance = np.exp(2 * log_noise)
        # Axes from here on: pair of constant and drift, age, noise, width of the prior.
        level, uncertainty, squares, log_det = _filter(data, constants, drifts)
        prior = (data["spread"][:, None] ** 2 + _NOISE_MULTIPLE**2 * variance)[
            ..., None
        ] * _WIDTHS**2
        both = prior + (uncertainty[..., None] * variance)[..., None]
        surprise = (level - data["centre"])[..., None, None] ** 2 / both
        by_width = np.log(_WIDTH_ODDS) - (surprise + np.log(both)) / 2
        by_noise = np.logaddexp(by_width[..., 0], by_width[..., 1])
        evidence = (
            by_noise
            - (squares[..., None] / variance + log_det[..., None]) / 2
            - (data["seen"].sum(axis=0) - 1)[:, None] * log_noise
        )
        pair, node = _draw_noise(data, log_noise, evidence, count, rng)
        ages = np.arange(node.shape[1])
        chosen = (pair[:, None], ages, node)
        wide = np.log(rng.random(node.shape)) < by_width[..., 1][chosen] - by_noise[chosen]
        before, measured = prior[ages, node, wide * 1], uncertainty[pair] * variance[node]
        gain = before / (before + measured)
        mean = data["centre"] + gain * (level[pair] - data["centre"])
        return {
            "credibility_constant": constants[pair // len(drifts)],
            "drift": drifts[pair % len(drifts)],
            "noise": np.exp(log_noise[node]),
            "rate": rng.normal(mean, np.sqrt(gain * measured)),
        }


def volumes(data: Mapping[str, Tensor], constant: Tensor) -> tuple[Tensor, Tensor]:
    """Each past cell's volume, and the divisor by age that makes volumes average like sizes."""
    raw = volume(data["own"], data["expected"], data["least"], data["maturity"], constant) + 1e-12
    divisor = (raw * data["past"]).sum(axis=-2, keepdims=True) / (data["size"] + 1e-12)
    return raw / divisor, divisor


def _first_noise(log_noise: Tensor) -> Tensor:
    return -((log_noise + 3) ** 2) / 8


def _noise_step(step: Tensor) -> Tensor:
    return -(_NOISE_DF + 1) / 2 * log1p(step**2 / _NOISE_DF)


def _filter(data: Data, constants: Floats, drifts: Floats) -> tuple[Floats, ...]:
    """Filter every age down its origins, from a flat start, with variances in units of noise."""
    size = volumes(data, constants[:, None, None])[0].repeat(len(drifts), axis=0)
    drift = np.tile(drifts, len(constants))[:, None] * data["drift_scale"]
    level, squares, log_det = np.zeros((3, len(size), size.shape[2]))
    uncertainty = np.full_like(level, 1e14)
    for row, (seen, past) in enumerate(zip(data["seen"], data["past"], strict=True)):
        uncertainty = uncertainty + past * drift
        error = data["increment"][row] / size[:, row] - level
        total = uncertainty + 1 / size[:, row]
        squares += seen * error**2 / total
        log_det += seen * np.log(total * size[:, row] ** 2)
        level += seen * error * uncertainty / total
        uncertainty = np.where(seen, uncertainty / size[:, row] / total, uncertainty)
    return level, uncertainty, squares, log_det


def _draw_noise(
    data: Data, log_noise: Floats, evidence: Floats, count: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Draw the pair of constant and drift, and then the noise's node at each age."""
    changes = log_noise - log_noise[:, None] + data["noise_fall"][:, None, None]
    moves = np.exp(_noise_step(changes / data["noise_step"]))
    log_weight = -np.add.outer(_PRIOR_NODES**2, _PRIOR_NODES**2).ravel() / 2
    filtered: list[Floats] = []
    for age in range(evidence.shape[1]):
        ahead = np.log(filtered[-1] @ moves[age - 1]) if age else _first_noise(log_noise)
        joint = ahead + evidence[:, age]
        total = special.logsumexp(joint, axis=1)
        filtered.append(np.exp(joint - total[:, None]))
        log_weight += total
    pair = rng.choice(len(log_weight), count, p=special.softmax(log_weight))
    node = np.zeros((count, len(filtered)), dtype=np.int64)
    for age in reversed(range(len(filtered))):
        onward = moves[age].T[node[:, age + 1]] if age < len(moves) else 1.0
        running = (filtered[age][pair] * onward).cumsum(axis=1)
        node[:, age] = (running < rng.random((count, 1)) * running[:, -1:]).sum(axis=1)
    return pair, node
