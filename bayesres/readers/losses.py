"""Reading whichever kind of losses the files hold."""

from dataclasses import replace
from typing import Any

from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.losses.triangle import Triangle
from bayesres.readers.claim_files import SYNONYMS, ClaimFile
from bayesres.readers.claims import read_claims
from bayesres.readers.questions import asking_once
from bayesres.readers.sheets import Opened, open_sheets
from bayesres.readers.tables import read_table
from bayesres.readers.triangles import read_triangle

#: Options that only :func:`read_claims` has, and those that only :func:`read_triangle` has.
FOR_CLAIMS = ("payments", "payments_sheet", "changes", "estimates", "estimates_sheet")
FOR_TRIANGLES = (
    *("cumulative", "incurred", "incurred_sheet", "incurred_range", "exposure_sheet", "blanks"),
    *("origin_period", "development_period", "where", "by", "incurred_cumulative"),
)


@asking_once
def read_losses(source: Any, **options: Any) -> Triangle | Claims:
    """Claims, if the files give all that claim models need or name payments; else a triangle."""
    if options.keys() & set(FOR_CLAIMS):
        return read_claims(source, **options)
    if options.keys() & set(FOR_TRIANGLES) or options.get("columns", {}).keys() - SYNONYMS.keys():
        return read_triangle(source, **options)
    where = {"sheet": options.get("sheet"), "area": options.get("range")}
    opened = Opened(open_sheets(source, encoding=options.get("encoding"), **where))
    if not _describes_claims(opened, options):
        return read_triangle(opened, **options)
    try:
        claims = read_claims(opened, **options)
        if not claims.lacks:
            return claims
        reason = f"it lacks each claim's {' and '.join(claims.lacks)}"
    except InputError as error:
        reason = str(error)
    triangle = read_triangle(opened, **options)
    note = f"The file was read as a triangle, because claim models cannot use it: {reason}."
    return replace(triangle, notes=(*triangle.notes, note))


def _describes_claims(opened: Opened, options: dict[str, Any]) -> bool:
    try:
        file = ClaimFile(read_table(opened), options.get("columns", {}))
        ends = file.candidates("close_date") or file.candidates("status")
        return bool(file.candidates("claim_id") and file.candidates("report_date") and ends)
    except InputError:
        return False
