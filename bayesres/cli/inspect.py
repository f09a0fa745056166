"""``bayesres inspect``."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from bayesres.cli.groups import AsJson
from bayesres.cli.reading import Reading
from bayesres.cli.tables import amount_format, print_json, print_table, say, warn
from bayesres.errors import InputError

if TYPE_CHECKING:
    from bayesres.losses.claims import Claims
    from bayesres.losses.triangle import Triangle


def inspect(reading: Reading, as_json: AsJson = False) -> None:
    """Show how a file is read, and every assumption made. Fits nothing."""
    from bayesres.losses.triangle import Triangle

    if reading.by:
        _inspect_many(reading.read_many(), reading.by_columns, as_json)
        return
    losses = reading.read()
    if not isinstance(losses, Triangle):
        _inspect_claims(losses, as_json)
    elif as_json:
        print_json(_facts(losses))
    else:
        say(losses.describe(), "bold")
        _print_amounts(losses)
        _print_notes(losses.notes)


def _facts(triangle: "Triangle") -> dict[str, Any]:
    return {
        "source": triangle.source,
        "origins": triangle.origins,
        "ages": triangle.ages,
        "origin_months": triangle.origin_months,
        "development_months": triangle.development_months,
        "valuation": triangle.valuation,
        "cumulative": triangle.cumulative_values,
        "incremental": triangle.incremental_values,
        "incurred": triangle.incurred_values,
        "exposure": triangle.exposure_values,
        "paid_to_date": triangle.paid_to_date,
        "notes": triangle.notes,
    }


def _print_amounts(triangle: "Triangle") -> None:
    import numpy as np

    money = amount_format(np.nanmax(np.abs(triangle.cumulative_values), initial=0))
    paid, steps = triangle.cumulative, triangle.incremental_values
    if triangle.exposure is not None:
        paid["exposure"] = triangle.exposure
    print_table(
        paid, f"Cumulative {triangle.measure}", dict.fromkeys(map(str, triangle.ages), money), ""
    )
    if (np.isnan(triangle.cumulative_values) & ~np.isnan(steps)).any():
        print_table(triangle.incremental, f"Incremental {triangle.measure}", money, "")
    if triangle.incurred is not None:
        print_table(triangle.incurred, "Cumulative incurred", missing="")
    unknown = int(np.isnan(triangle.paid_to_date).sum())
    say()
    say(
        f"{triangle.measure.capitalize()} to date: {np.nansum(triangle.paid_to_date):{money}}"
        f"{f', not known for {unknown} of the origins' if unknown else ''}. Increments: "
        f"{(steps > 0).sum():,} positive, {(steps == 0).sum():,} zero, {(steps < 0).sum():,} "
        f"negative, {(np.isnan(steps) & ~triangle.future).sum():,} missing."
    )


def _print_notes(notes: Iterable[str]) -> None:
    say()
    say("How the file was read", "bold")
    for note in notes:
        say(f"- {note}")


def _inspect_claims(claims: "Claims", as_json: bool) -> None:
    triangle, summary = claims.to_triangle(), claims.summary()
    if as_json:
        more = {
            "valuation": str(claims.valuation),
            "covariates": list(claims.covariates),
            "claims": summary.reset_index().to_dict("records"),
            "notes": claims.notes,
        }
        print_json(_facts(triangle) | more)
        return
    say(f"{claims!r}.", "bold")
    say(f"Covariates: {', '.join(claims.covariates) or 'none'}.")
    print_table(summary, "Claims by origin")
    _print_amounts(triangle)
    _print_notes(claims.notes)


def _inspect_many(
    found: "Mapping[tuple[str, ...], Triangle | InputError]", by: list[str], as_json: bool
) -> None:
    import pandas as pd

    errors = [x for x in found.values() if isinstance(x, InputError)]
    read = {key: x for key, x in found.items() if not isinstance(x, InputError)}
    if not read:
        raise errors[0]
    if as_json:
        groups = [
            {"group": dict(zip(by, key, strict=True))}
            | (_facts(read[key]) if key in read else {"error": str(x)})
            for key, x in found.items()
        ]
        print_json({"triangles": groups})
    else:
        say(f"{len(read):,} of {len(found):,} triangles were read.", "bold")
        rows = [(*x.shape, x.valuation, x.paid_to_date.sum()) for x in read.values()]
        index = pd.MultiIndex.from_tuples(list(read), names=by)
        print_table(pd.DataFrame(rows, index, ["origins", "ages", "valuation", "paid_to_date"]))
        counts = pd.Series([note for x in read.values() for note in x.notes]).value_counts()
        _print_notes(
            note if count == len(read) else f"In {count:,} of them: {note}"
            for note, count in counts.items()
        )
    warn(map(str, errors))
