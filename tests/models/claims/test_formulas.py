import numpy as np
import pandas as pd
import pytest

import bayesres as br
from bayesres.models.claims.data.formulas import Design
from bayesres.models.claims.data.history import History


def history(changes=None):
    claims = pd.DataFrame(
        {
            "claim_id": list("abcde"),
            "accident_date": "2020-01-05",
            "report_date": "2020-01-15",
            "close_date": None,
            "legal": ["no", "no", "no", "yes", None],
            "driver age": [20, 30, 40, None, 30],
            "seats": [2, 4, 4, 4, 0],
        }
    )
    payments = pd.DataFrame({"claim_id": ["a"], "payment_date": ["2020-02-02"], "amount": [1]})
    return History(br.read_claims(claims, payments, valuation=2022, changes=changes), (1.0,), 5)


def at_age(known, days):
    ages = np.full(5, days)
    return known.rows(np.arange(5), ages, known.interval_of(ages))


def columns(formula):
    rows = at_age(history(), 0)
    design = Design(formula, rows)
    return dict(zip(design.labels, design.matrix(rows).T.round(3).tolist(), strict=True))


def test_a_missing_value_is_its_own_level():
    assert columns("~ legal + `driver age`") == {
        "legal[yes]": [0, 0, 0, 1, 0],
        "legal[missing]": [0, 0, 0, 0, 1],
        "driver age": [-1.414, 0, 1.414, 0, 0],
        "driver age[missing]": [0, 0, 0, 1, 0],
    }


def test_numbers_as_categories_and_bins():
    assert columns("C(seats) + bins(`driver age`, 25)") == {
        "seats[0]": [0, 0, 0, 0, 1],
        "seats[2]": [1, 0, 0, 0, 0],
        "driver age[-inf to 25]": [1, 0, 0, 0, 0],
        "driver age[missing]": [0, 0, 0, 1, 0],
    }


def test_an_interaction_keeps_every_level_unless_its_margin_is_there():
    assert "legal[no]:seats" in columns("~ legal:seats")
    crossed = columns("~ legal * seats")
    assert "legal[no]:seats" not in crossed
    assert crossed["legal[yes]:seats"] == [0, 0, 0, 0.75, 0]


def test_covariates_change_from_their_date_on():
    changes = pd.DataFrame(
        [
            ("b", "2021-01-14", "yes", None),
            ("b", "2022-01-01", None, 7),
            ("a", "2023-01-01", "yes", 9),
        ],
        columns=["claim_id", "change_date", "legal", "seats"],
    )
    known = history(changes)
    seen = [
        [at_age(known, days).variable(name)[:3].tolist() for name in ("legal", "seats")]
        for days in (364, 365, 1000)
    ]
    assert seen == [[[0, 0, 0], [2, 4, 4]], [[0, 1, 0], [2, 4, 4]], [[0, 1, 0], [2, 7, 4]]]


@pytest.mark.parametrize(
    "formula",
    [
        "~ open('{file}', 'w')",
        "~ C(open('{file}', 'w'))",
        "~ {{open('{file}', 'w')}}",
        "~ I(__import__('pathlib').Path('{file}').touch())",
        "~ bins(seats, open('{file}', 'w').write('1'))",
        "~ C(legal, levels=open('{file}', 'w'))",
        "~ np.log(seats)",
        "~ log(seats + 1)",
        "amount ~ legal",
        "~ legal - 1",
        "~ 2:legal",
        "~ legal +",
    ],
)
def test_formulas_cannot_run_code(tmp_path, formula):
    file = tmp_path / "written"
    with pytest.raises(br.InputError, match="cannot use the formula"):
        br.models.ThreeComponent(severity=formula.format(file=file.as_posix()))
    assert not file.exists()


@pytest.mark.parametrize(
    ("formula", "problem"),
    [
        ("~ leagl", "did you mean 'legal'"),
        ("~ `print(1)`", "unknown covariate"),
        ("~ score", "unknown covariate"),
        ("~ log(seats)", "no value where seats is 0"),
        ("~ sqrt(legal)", "holds text"),
    ],
)
def test_formulas_that_do_not_suit_the_data(formula, problem):
    with pytest.raises(br.InputError, match=problem):
        columns(formula)
