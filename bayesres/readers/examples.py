"""The example files that ship with the package, by name."""

from pathlib import Path
from typing import Any

from bayesres.options import unknown


def _increments(stem: str, valuation: str | None = None) -> dict[str, Any]:
    return {"source": f"{stem}_incremental.csv", "cumulative": False, "valuation": valuation}


#: How to read each example. Those with a valuation date also hold the payments made after it.
EXAMPLES: dict[str, dict[str, Any]] = {
    "israel": _increments("israel"),
    "queensland": _increments("qld_ctp"),
    "queensland-cumulative": {"source": "qld_ctp_cumulative.csv", "cumulative": True},
    "european-bodily-injury": _increments("european_bodily_injury", "2004"),
    "european-material-damage": _increments("european_material_damage", "2004"),
    "canadian-accident-benefits": _increments("canadian_accident_benefits", "2011"),
    "canadian-bodily-injury": _increments("canadian_bodily_injury", "2011"),
    "canadian-physical-damage": _increments("canadian_physical_damage", "2011"),
    "simulated-paid-incurred": {"source": "simulated_paid_incurred.csv", "cumulative": True},
    "simulated-coverages": {
        "source": "simulated_coverages.csv",
        "payments": "simulated_coverage_payments.csv",
    },
    "simulated-claims": {
        "source": "simulated_claims.csv",
        "payments": "simulated_payments.csv",
        "valuation": "2023-12-31",
    },
}


def example_path(file: str) -> Path:
    """Where a file of ``data/`` is: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parent.parent
    installed = package / "data" / file
    return installed if installed.exists() else package.parent / "data" / file


def example(name: str, **options: Any) -> Any:
    """Read an example by name, as its paper valued it.

    ``options`` go to the reader; ``valuation=None`` shows the later payments too.
    """
    if name not in EXAMPLES:
        raise unknown("example", name, EXAMPLES)
    from bayesres.readers.claims import read_claims
    from bayesres.readers.triangles import read_triangle

    given = _arguments(name) | options
    reader: Any = read_claims if "payments" in given else read_triangle
    return reader(given.pop("source"), **given)


def located(source: str, **options: Any) -> dict[str, Any]:
    """Reader arguments for a path or, where no such file exists, for an example's name."""
    known = source in EXAMPLES and not Path(source).is_file()
    given = {name: value for name, value in options.items() if value is not None}
    return (_arguments(source) if known else {"source": source}) | given


def _arguments(name: str) -> dict[str, Any]:
    return {
        key: example_path(value) if key in ("source", "payments") else value
        for key, value in EXAMPLES[name].items()
    }
