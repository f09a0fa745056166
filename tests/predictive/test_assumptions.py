import tomllib

import pytest

import bayesres as br

STUDY = """
tail = "decay"
discount = "3%"
inflation = [0.04, 0.02]
one_year = true
margins = ["solvency2", {name = "ifrs17", level = 0.8}, "ifrs17:level=0.9,measure=tvar"]
"""


def test_a_study_table_is_read_and_survives_a_round_trip():
    assumptions = br.Assumptions.from_mapping(tomllib.loads(STUDY))
    assert (assumptions.discount, assumptions.inflation) == (0.03, (0.04, 0.02))
    assert assumptions.wanted_margins() == {
        "solvency2": ("solvency2", {}),
        "ifrs17:level=0.8": ("ifrs17", {"level": 0.8}),
        "ifrs17:level=0.9,measure=tvar": ("ifrs17", {"level": 0.9, "measure": "tvar"}),
    }
    assert br.Assumptions.from_mapping(assumptions.to_mapping()) == assumptions


def test_margins_may_be_tables_by_name():
    table = tomllib.loads(
        "[margins.solvency2]\ncost_of_capital = 0.05\n[margins.apra]\nlevel = 0.8"
    )
    assert list(br.Assumptions.from_mapping(table).wanted_margins()) == [
        "solvency2",
        "apra:level=0.8",
    ]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"discont": 0.03}, "did you mean 'discount'"),
        ({"discount": "3"}, "write 3% as 0.03"),
        ({"inflation": "0.02,x"}, "option inflation"),
        ({"tail": "fitted"}, "'decay'"),
        ({"tail_sd": 0.01}, "give tail"),
        ({"timing": "end"}, "give discount"),
        ({"margins": ["ifrs17:level=80"]}, "margin ifrs17: option level"),
        ({"margins": [3]}, "cannot read the margin 3"),
    ],
)
def test_mistakes_are_refused_before_any_fit(given, message):
    with pytest.raises(br.InputError, match=message):
        br.Assumptions.from_mapping(given)
