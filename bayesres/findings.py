"""What the plausibility review reports."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Literal

Severity = Literal["serious", "warning", "note"]
_ORDER = ("serious", "warning", "note")


@dataclass(frozen=True)
class Finding:
    """One result of the plausibility review, on the data, the options or the reserves.

    Attributes
    ----------
    code
        Names the check, and stays the same from release to release.
    severity
        ``"serious"`` if the reserve may be materially wrong, ``"warning"`` if something needs a
        second look, and ``"note"`` if it does not bear on the reserve.
    message
        The cell or the input, the likely cause and the remedy.
    """

    code: str
    severity: Severity
    message: str

    @property
    def serious(self) -> bool:
        """Whether it belongs beside the headline, and fails ``--strict``."""
        return self.severity == "serious"

    @property
    def summary(self) -> str:
        """The message's first sentence, which says what was found."""
        return re.split(r"(?<=\.) (?=[A-Z])", self.message)[0]

    def of(self, label: str) -> "Finding":
        """This finding as that of one line or model among several."""
        return replace(self, message=f"{label}: {self.message}")

    def to_mapping(self) -> dict[str, str]:
        """The finding as plain data."""
        return asdict(self)


def ordered(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Each finding once, the most severe first."""
    return tuple(sorted(dict.fromkeys(findings), key=lambda x: _ORDER.index(x.severity)))


def warning_texts(findings: Iterable[Finding]) -> list[str]:
    """The messages of all but the notes."""
    return [finding.message for finding in findings if finding.severity != "note"]
