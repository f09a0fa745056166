"""Units in yield curves and inflation indices."""

import numpy as np
import pandas as pd
import pytest
from readers.styles import refused, write

import bayesres as br
from bayesres.readers.curves import read_index

RATES = ["1%", "2%", "4%", "5%"]
YEARS = np.array([1, 2, 5, 10])


def curve(tmp_path, header, terms, rates=RATES, title=()):
    return write(tmp_path / "a.csv", [*title, header, *zip(terms, rates, strict=True)])


@pytest.mark.parametrize(
    ("header", "per_year"),
    [
        *(
            (x, 12)
            for x in ("Laufzeit (Monate)", "mois", "term_mths", "Plazo en meses", "Term (m)")
        ),
        *((x, 12) for x in ("Scadenza (mesi)", "looptijd in maanden", "Laufzeitmonate")),
        *((x, 4) for x in ("quarters", "Term (qtrs)", "Quartale", "trimestres")),
        *((x, 365) for x in ("days", "Tenor [Tage]", "Échéance (jours)", "Prazo (dias)")),
        *((x, 1) for x in ("term", "Années", "Maturity (years)", "T")),
        ("half-years", 2),
    ],
)
def test_the_unit_in_the_header(tmp_path, header, per_year):
    found = br.read_yield_curve(curve(tmp_path, [header, "Zins"], YEARS * per_year))
    np.testing.assert_allclose(found.index, YEARS)
    np.testing.assert_allclose(found, [0.01, 0.02, 0.04, 0.05])


def test_the_unit_in_each_cell_or_the_title(tmp_path):
    path = curve(tmp_path, ["term", "rate"], ["365 jours", "8 Quartale", "60 meses", "10 años"])
    np.testing.assert_allclose(br.read_yield_curve(path).index, YEARS)
    path = curve(tmp_path, ["term", "rate"], YEARS * 12, title=[["Terms in months"]])
    np.testing.assert_allclose(br.read_yield_curve(path).index, YEARS)


@pytest.mark.parametrize("terms", [[12, 24, 60, 120], [30, 90, 180, 365], [1, 3, 6, 12]])
def test_bare_terms_that_may_not_be_years_are_asked_about(tmp_path, terms):
    refused(curve(tmp_path, ["term", "rate"], terms), "name the unit", reader=br.read_yield_curve)


@pytest.mark.parametrize("name", ["forward", "Fwd rate", "Terminzins", "taux à terme"])
def test_forward_rates(tmp_path, name):
    for terms in [1, 2, 3, 4], [0, 1, 2, 3]:
        spot = br.read_yield_curve(curve(tmp_path, ["year", name], terms))
        assert (1 + spot[4]) ** 4 == pytest.approx(1.01 * 1.02 * 1.04 * 1.05)
    refused(curve(tmp_path, ["year", name], YEARS), "forward", reader=br.read_yield_curve)
    titled = curve(tmp_path, ["year", "rate"], YEARS, title=[[f"{name} curve"]])
    refused(titled, "forward", reader=br.read_yield_curve)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("discount factor", 1.03**-YEARS),
        ("spot, continuous", [np.log(1.03)] * 4),
        ("rate (bps)", [300] * 4),
    ],
)
def test_other_forms_of_a_spot_rate(tmp_path, name, values):
    found = br.read_yield_curve(curve(tmp_path, ["term", name], YEARS, values))
    np.testing.assert_allclose(found, 0.03)


@pytest.mark.parametrize(
    "text",
    [
        "term (trim.),rate|1,1%|2,2%",
        "term,monthly rate|1,0.002|2,0.002",
        "term,accumulation factor|1,1.01|2,1.04",
        "term,rate (%)|1,0.03|2,0.031",
        "term,rate,type|1,1%,forward|2,2%,forward",
        "Spot and forward rates|term,rate|1,1%|2,2%",
    ],
)
def test_a_curve_in_doubt_is_asked_about(tmp_path, text):
    rows = [line.split(",") for line in text.split("|")]
    refused(write(tmp_path / "a.csv", rows), "a.csv", reader=br.read_yield_curve)


def test_what_else_says_how_to_read_a_curve(tmp_path):
    def read(header, title):
        return br.read_yield_curve(curve(tmp_path, header, [1, 2, 3, 4], title=[[title]]))

    assert read(["scadenza", "tasso"], "Struttura a termine dei tassi")[4] == 0.05
    assert read(["term", "forward"], "Spot and forward rates")[4] < 0.03
    rows = [["term", "unit", "rate"], [6, "M", "1%"], [2, "Y", "2%"]]
    months = pd.Series([0.01, 0.02], pd.Index([6, 24], name="months"))
    for source in write(tmp_path / "a.csv", rows), months:
        assert br.read_yield_curve(source).to_dict() == {0.5: 0.01, 2: 0.02}


def test_a_workbook_laid_out_as_eiopa_publishes_it(tmp_path):
    parameters = ["Coupon_freq", "LLP", "Convergence", "UFR", "alpha", "CRA", "VA"]
    rows = [
        [],
        [None, "Main menu", "Euro", "Austria", "United Kingdom"],
        [None, None, *(f"{x}_31_12_2024_SWP_LLP_20_EXT_40_UFR_3.30" for x in ("EUR", "AT", "UK"))],
        *([None, name, 20, 1, 3.3] for name in parameters),
        *([None, term, 0.02 + term / 1e4, 0.025, 0.04] for term in range(1, 151)),
    ]
    sheets = {"Main_Menu": [["Menu", "x"]], "RFR_spot_no_VA": rows, "RFR_spot_with_VA": rows}
    path, sheet = write(tmp_path / "a.xlsx", sheets), {"sheet": "RFR_spot_no_VA"}
    euro = br.read_yield_curve(path, column="euro", **sheet)
    assert euro.to_dict() == pytest.approx({term: 0.02 + term / 1e4 for term in range(1, 151)})
    for column in "United Kingdom", "E":
        assert set(br.read_yield_curve(path, column=column, **sheet)) == {0.04}
    refused(path, "did you mean 'Euro'", reader=br.read_yield_curve, column="Eur", **sheet)
    refused(path, "--discount-sheet", reader=br.read_yield_curve, column="Euro")
    refused(path, "--discount-sheet", reader=br.read_yield_curve)
    refused(path, "--discount-column", reader=br.read_yield_curve, **sheet)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("inflation rate", [1.0, 2.1, -0.4]),
        ("Inflationsrate", [0.01, 0.021, -0.004]),
        ("CPI", ["1%", "2.1%", "-0.4%"]),
        ("CPI, % change", [1.0, 2.1, -0.4]),
        ("inflation", [101, 103.121, 103.121 * 0.996]),
    ],
)
def test_inflation_rates_are_compounded(tmp_path, name, values):
    rows = list(zip([2019, 2020, 2021], values, strict=True))[::-1]
    levels = read_index(write(tmp_path / "a.csv", [["year", name], *rows])).sort_index()
    np.testing.assert_allclose(levels, [101, 103.121, 103.121 * 0.996])
    pd.testing.assert_series_equal(read_index(levels), levels)


@pytest.mark.parametrize(
    ("name", "periods", "values"),
    [
        ("index", [2019, 2020, 2021], [1.0, 4.7, 2.1]),
        ("inflation", [2019, 2020, 2021], [1.0, 2.1, 4.7]),
        ("inflation", [2019, 2020, 2021], [2.0, 2.2, 2.5]),
        ("inflation", [2019, 2020, 2021], [1.02, 1.03, 1.025]),
        ("trend factor", [2019, 2020, 2021], [1.1, 1.05, 1.0]),
        ("cumulative inflation (%)", [2019, 2020, 2021], [0, 2, 4.1]),
        ("index, previous year = 100", [2019, 2020, 2021], [102, 102.3, 104]),
        ("cpi", [2019, 2020, 2021], [0.02, 0.021, 0.022]),
        ("inflation rate", [2019, 2020, 2021], [1.01, 1.02, 1.05]),
        ("inflation rate", [2019, 2021, 2022], [1.0, 2.1, 4.7]),
        ("inflation rate", ["2019Q1", "2019Q2", "2019Q3"], [1.0, 2.1, 4.7]),
    ],
)
def test_an_index_in_doubt_is_asked_about(tmp_path, name, periods, values):
    path = write(tmp_path / "a.csv", [["period", name], *zip(periods, values, strict=True)])
    refused(path, "a.csv", "rates", reader=read_index)
