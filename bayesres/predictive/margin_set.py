"""The margins of one valuation, each on the basis that its regulation prescribes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesres.predictive.margin_rules import RULES, CostOfCapital, create_rule
from bayesres.predictive.margins import RiskMargin, undiscounted_warning
from bayesres.predictive.reserves import Reserves

#: The name and parameters of each margin, by label.
Wanted = Mapping[str, tuple[str, dict[str, Any]]]


@dataclass(frozen=True, eq=False)
class MarginSet(Mapping[str, RiskMargin | None]):
    """The margins to report, by label. ``apra`` is always there, as None without a variance.

    With reinsurance a cost-of-capital margin is net, because the reference undertaking takes
    over the reinsurance too (Regulation 2015/35, Article 38(1)(c)). The others are gross.

    Attributes
    ----------
    gross, net
        Every margin before and after reinsurance. ``net`` is empty if there is none, and otherwise
        ``gross`` holds None for a cost-of-capital margin.
    all_net
        Whether every margin is reported net.
    """

    wanted: Wanted
    gross: Mapping[str, RiskMargin | None]
    net: Mapping[str, RiskMargin | None]
    all_net: bool = False

    @classmethod
    def of(
        cls, wanted: Wanted, gross: Reserves, net: Reserves | None, all_net: bool = False
    ) -> "MarginSet":
        """Work out ``apra`` and the wanted margins. One that does not exist is refused."""
        rules: Wanted = {"apra": ("apra", {}), **wanted}
        before = {k: x for k, x in rules.items() if net is None or not _net_only(x[0])}
        after = {} if net is None else _margins(rules, net)
        found = cls(wanted, dict.fromkeys(rules) | _margins(before, gross), after, all_net)
        for label, (name, parameters) in wanted.items():
            if found[label] is None:  # Raises, with the remedy.
                (net if net and found.basis(label) == "net" else gross).risk_margin(
                    name, **parameters
                )
        return found

    def __getitem__(self, label: str) -> RiskMargin | None:
        return (self.net if self.basis(label) == "net" else self.gross)[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.gross)

    def __len__(self) -> int:
        return len(self.gross)

    def basis(self, label: str) -> str:
        """Whether that margin is reported ``"gross"`` or ``"net"`` of reinsurance."""
        name = self.wanted[label][0] if label in self.wanted else "apra"
        return "net" if self.net and (self.all_net or _net_only(name)) else "gross"

    def title(self, label: str) -> str:
        """The margin's name beside a headline figure, with its basis if there is reinsurance."""
        kind = "Risk adjustment" if label.startswith("ifrs17") else "Risk margin"
        return f"{kind}, {label}{f' ({self.basis(label)})' if self.net else ''}"

    def by_basis(self) -> pd.DataFrame:
        """Each margin gross, ceded and net. Ceded is gross less net: the risk transferred."""
        rows = {}
        for label in self:
            gross, net = (_amount(x.get(label)) for x in (self.gross, self.net))
            rows[label] = {"gross": gross, "ceded": gross - net, "net": net}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("margin")

    def table(self) -> pd.DataFrame:
        """A row for each margin as reported, and with reinsurance its amount on each basis."""
        columns = ["amount", "mc_error", "confidence_level"]
        rows = [[getattr(margin, name, None) for name in columns] for margin in self.values()]
        table = pd.DataFrame(rows, pd.Index(list(self), name="margin"), columns, dtype=float)
        if not self.net:
            return table
        table.insert(0, "basis", [self.basis(label) for label in self])
        return table.join(self.by_basis().add_suffix("_amount"))

    @property
    def warnings(self) -> list[str]:
        """The reasons for a second look at the reported margins, each once."""
        found = [text for margin in self.values() if margin for text in margin.warnings]
        # apra is shown unasked, so its basis is questioned only when it was asked for.
        for margin in filter(None, map(self.get, self.wanted)):
            if margin.name == "apra" and margin.reserves.discount is None:
                found.append(undiscounted_warning(margin.name))
        return list(dict.fromkeys(found))

    @property
    def notes(self) -> list[str]:
        """What always holds of these margins, each once."""
        return list(dict.fromkeys(x for margin in self.values() if margin for x in margin.notes))


def _net_only(name: str) -> bool:
    return RULES[name][0] is CostOfCapital


def _margins(rules: Wanted, reserves: Reserves) -> dict[str, RiskMargin | None]:
    """None for a margin that needs a moment which these reserves lack."""
    return {
        label: reserves.risk_margin(name, **parameters)
        if not (order := create_rule(name, **parameters).order) or reserves.tail_index > order
        else None
        for label, (name, parameters) in rules.items()
    }


def _amount(margin: RiskMargin | None) -> float:
    return margin.amount if margin else np.nan
