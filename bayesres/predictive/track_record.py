"""How each triangle model's intervals held on real run-off; docs/calibration.md has the method."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bayesres.errors import InputError

#: Written by ``benchmarks/calibration.py --write``.
FILE = Path(__file__).with_name("track_record.toml")


@dataclass(frozen=True)
class TrackRecord:
    """The back-test of one model with its default options.

    Attributes
    ----------
    coverage, above
        The shares of outcomes inside its 90% interval, and above its 99.5% quantile.
    systemic
        The coefficient of variation of the systemic risk that calibrates it.
    """

    model: str
    triangles: int
    coverage: float
    above: float
    systemic: float

    def statement(self, with_systemic: bool) -> str:
        """What a reader of one of its margins should know."""
        text = (
            f"On {self.triangles} US insurers' triangles, the 90% intervals of {self.model} with "
            f"its defaults{' and no systemic risk' * with_systemic} held {self.coverage:.0%} of "
            f"outcomes, and {self.above:.1%} passed the 99.5% quantile."
        )
        if not self.systemic:
            return text
        verb = "It is calibrated by" if with_systemic else "--systemic calibrated adds"
        return f"{text} {verb} a systemic coefficient of variation of {self.systemic:.0%}."


@cache
def track_records() -> dict[str, TrackRecord]:
    """The records by model name."""
    tables = tomllib.loads(FILE.read_text(encoding="utf-8"))
    return {name: TrackRecord(name, **table) for name, table in tables.items()}


def calibrated_systemic(record: TrackRecord | None) -> float:
    """The record's systemic risk, or a refusal if there is no record."""
    if record is None:
        raise InputError(
            "systemic=calibrated needs a model that was back-tested on real run-off: auto on a "
            f"triangle, {', '.join(track_records())}; give a coefficient of variation, such as 0.1"
        )
    return record.systemic
