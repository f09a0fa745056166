from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesres as br
from bayesres.models.registry import MODELS, factory

TRIANGLE_MODELS = [name for name in MODELS if br.Triangle in factory(name).takes]


@pytest.fixture(scope="module")
def triangle():
    return replace(br.example("simulated-paid-incurred").without_last(3), exposure_values=[9e6] * 7)


def with_payment(triangle, row, column, amount, reported=None):
    step = np.zeros(triangle.shape)
    step[row, column] = amount
    rise = np.roll(step, 0 if reported is None else reported - column, axis=1)
    return replace(
        triangle,
        incremental_values=triangle.incremental_values + step,
        cumulative_values=triangle.cumulative_values + step.cumsum(axis=1),
        incurred_values=triangle.incurred_values + rise.cumsum(axis=1),
    )


def quick(triangle, model="chain-ladder", **options):
    return br.fit(triangle, model, seed=1, draws=100, **options)


@pytest.mark.parametrize("name", TRIANGLE_MODELS)
def test_no_triangle_model_sees_an_excluded_increment_or_a_large_loss(triangle, name):
    plan = {"plan_loss_ratio": 0.6} if name == "bornhuetter-ferguson" else {}
    clean = br.Assumptions(exclude="2017:3", **plan).restate(triangle)
    spoilt = with_payment(with_payment(triangle, 2, 2, 4e6), 4, 1, 3e6)
    spoilt = br.Assumptions(exclude="2017:3", large_loss="2019:2=3e6", **plan).restate(spoilt)

    def observed(losses):
        model = factory(name)().resolve_without_trials(losses)
        return [part.values for part in model.likelihoods(losses)]

    for before, after in zip(observed(clean), observed(spoilt), strict=True):
        np.testing.assert_allclose(after, before, rtol=1e-9)
    # The cell is left out, and not merely replaced by its expectation.
    if "factors" not in factory(name)().to_mapping():
        assert sum(x.size for x in observed(clean)) < sum(x.size for x in observed(triangle))


@given(
    st.integers(0, 5),
    st.integers(0, 5),
    st.floats(-3e5, 9e6),
    st.sampled_from(["paid", "incurred"]),
)
def test_changing_an_excluded_increment_changes_no_factor(triangle, row, column, amount, source):
    column = min(column, 6 - row)
    exclude = br.Assumptions(exclude=[(triangle.origins[row], column + 1)]).restate
    model = br.models.ChainLadder(source=source)
    before, after = (
        model.mack(exclude(x)) for x in (triangle, with_payment(triangle, row, column, amount))
    )
    np.testing.assert_allclose(after.factors, before.factors, rtol=1e-10)
    np.testing.assert_allclose(after.variances, before.variances, rtol=1e-7)


def test_an_excluded_cell_stays_in_paid_to_date_and_out_of_its_factor(triangle):
    spoilt = with_payment(triangle, 2, 2, 4e6)
    fit, paid = quick(spoilt, exclude="2017:3"), triangle.cumulative_values[[0, 1, 3, 4]]
    assert fit.tables()["development_factors"]["factor"]["2-3"] == pytest.approx(
        paid[:, 2].sum() / paid[:, 1].sum()
    )
    assert fit.reserves(400).ultimates()["paid"]["2017"] == spoilt.paid_to_date[2]


def test_a_diagonal_is_its_cells(triangle):
    cells = [f"{2015 + row}:{4 - row}" for row in range(4)]
    by_period, by_cell = (
        br.Assumptions(**x).restate(triangle)
        for x in ({"exclude_diagonal": 2018}, {"exclude": cells})
    )
    assert by_period.excluded.sum() == 4
    assert (by_period.excluded == by_cell.excluded).all()
    limited = br.Assumptions(exclude_diagonal="2018,2021:2-6").restate(triangle)
    assert limited.excluded.sum(axis=0).tolist() == [1, 2, 2, 2, 1, 1, 0]
    quarterly = br.example("queensland")
    for period, diagonals in (("2005", 4), ("2005Q2", 1)):
        excluded = br.Assumptions(exclude_diagonal=period).restate(quarterly).excluded
        assert len(set(quarterly.calendar[excluded])) == diagonals


@pytest.mark.parametrize("source", ["paid", "incurred"])
@pytest.mark.parametrize("model", ["chain-ladder", "cape-cod"])
def test_a_large_loss_is_paid_and_not_developed(triangle, model, source):
    spoilt = with_payment(triangle, 3, 2, 5e6, reported=1)
    clean = quick(triangle, model, source=source).reserves(400)
    judged = quick(spoilt, model, source=source, large_loss="2018:2-3=5e6").reserves(400)
    np.testing.assert_allclose(judged.total, clean.total, rtol=1e-6)
    gap = judged.ultimates()["ultimate"] - clean.ultimates()["ultimate"]
    assert gap.tolist() == pytest.approx([0, 0, 0, 5e6, 0, 0, 0, 5e6], abs=1)
    if source == "incurred":
        assert float((judged.incurred - clean.incurred)[:, 3].mean()) == pytest.approx(5e6)


def test_a_large_loss_is_restated_with_its_cell(triangle):
    spoilt = with_payment(triangle, 3, 2, 5e6)
    judged = br.Assumptions(past_inflation=0.1, large_loss="2018:3=5e6").restate(spoilt)
    clean = br.Assumptions(past_inflation=0.1).restate(triangle)
    np.testing.assert_allclose(judged.modelled.cumulative_values, clean.cumulative_values)


def test_an_earlier_valuation_does_not_look_ahead(triangle):
    judging = br.Assumptions(exclude="2016:2")
    cut, alone = (
        judging.restate(triangle).modelled.without_last(2),
        judging.restate(triangle.without_last(2)),
    )
    np.testing.assert_array_equal(cut.cumulative_values, alone.modelled.cumulative_values)


def test_judgement_is_kept_in_the_saved_fit(triangle, tmp_path):
    assumptions = br.Assumptions(
        plan_loss_ratio={2020: 0.6, 2021: "65%"},
        pattern=[0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 1],
        exclude="2017:3",
        large_loss={"2018:2": 1000},
        booked={2021: 4e6},
        reasons={"2017:3": "Commutation"},
    )
    fit = quick(assumptions.restate(triangle), "bornhuetter-ferguson")
    fit.save(tmp_path / "fit.nc")
    opened = br.load(tmp_path / "fit.nc")
    assert opened.losses.judgement == fit.losses.judgement
    np.testing.assert_array_equal(opened.reserves(400).total, fit.reserves(400).total)
    assert br.Assumptions.from_mapping(assumptions.to_mapping()) == assumptions


def test_judgement_given_after_the_fit_is_refused(triangle):
    with pytest.raises(br.InputError, match="exclude must be given before the fit"):
        br.Assumptions(exclude="2017:3").apply(quick(triangle).reserves(400))


@pytest.mark.parametrize(
    "text",
    [
        "origin,loss_ratio,sd\n2020,0.6,0.05\n2021,0.655,0.05\n",
        "Accident year;Plan LR\nAY2020;60%\nAY2021;65,5%\nTotal;62%\n",
        "year,loss ratio (%)\n2021,65.5\n2020,60\n",
        "2020,0.6\n2021,0.655\n",
    ],
)
def test_a_plan_is_read_as_people_write_it(triangle, tmp_path, text):
    (tmp_path / "plan.csv").write_text(text)
    mean, sd = br.Assumptions(plan_loss_ratio=tmp_path / "plan.csv").restate(triangle).plan
    np.testing.assert_allclose(mean, [np.nan] * 5 + [0.6, 0.655])
    assert sd[5] == pytest.approx(0.05 if "sd" in text else 0.09)


@pytest.mark.parametrize(
    "text",
    [
        "age,developed\n1,0.25\n2,0.5\n3,1\n",
        "months,paid\n12,25%\n24,50%\n36,100%\n",
        "age,percent\n1,25\n2,50\n3,100\n" + "".join(f"{age},100\n" for age in range(4, 12)),
        "development,cdf\n1,4.000\n2,2.000\n3,1.000\n",
    ],
)
def test_a_pattern_is_read_as_people_write_it(triangle, tmp_path, text):
    (tmp_path / "pattern.csv").write_text(text)
    pattern = br.Assumptions(pattern=tmp_path / "pattern.csv").restate(triangle).judgement.pattern
    assert pattern.developed == pytest.approx([0.25, 0.5, 1, 1, 1, 1, 1])


def test_booked_ultimates_are_converted_to_reserves(triangle, tmp_path):
    ultimates = pd.DataFrame({"origin": triangle.origins, "ultimate": triangle.paid_to_date + 7})
    ultimates.to_csv(tmp_path / "booked.csv", index=False)
    judged = br.Assumptions(booked=tmp_path / "booked.csv").restate(triangle)
    assert judged.judgement.booked == pytest.approx([7] * 7)
    (tmp_path / "booked.csv").write_text("origin,IBNR\n2021,7\n")
    booked = br.Assumptions(booked=tmp_path / "booked.csv").restate(triangle).judgement.booked
    assert booked[-1] == 7 + triangle.incurred_values[-1, 0] - triangle.cumulative_values[-1, 0]


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("plan_loss_ratio", 65, "write 65% as 0.65"),
        ("plan_loss_ratio", 0.0065, "out of scale"),
        ("plan_loss_ratio", "origin,plan\n2021,0.6\n2031,0.6\n", "row 3.*no origin '2031'"),
        ("plan_loss_ratio", "origin,plan\n2020,0.6\n2021,65\n", "row 3.*write 65% as 0.65"),
        ("plan_loss_ratio", "origin,plan\n2021,0.6\n2021,0.6\n", "row 3.*repeated"),
        ("plan_loss_ratio", "origin,plan,sd\n2021,0.6,5\n", "write five points as 0.05"),
        ("pattern", "age,developed\n1,0.3\n2,0.9\n", "row 3.*ends at 0.9"),
        ("pattern", "age,developed\n1,0.5\n2,0.3\n3,0.2\n", "give cumulative shares"),
        ("pattern", "age,ldf\n1,2.5\n2,1.2\n3,1\n", "row 2.*not a share developed"),
        ("pattern", "age,developed\n1,0.3\n3,1\n", "row 3.*should be development 2"),
        ("booked", "origin,amount\n2021,5\n", "reserve or ultimate or ibnr"),
        ("exclude", "2015:7", "no payment at development 7"),
        ("exclude", "2021:2", "no development '2' by the valuation date"),
        ("exclude", "2004:1", "no origin '2004'"),
        ("exclude", "2017", "write origin:age"),
        ("exclude_diagonal", 2022, "no diagonal .* ends in that period"),
        ("exclude_diagonal", 2021, "no payment at development 7.*2021:1-6"),
        ("large_loss", "2017:3", "origin:age=amount"),
        ("large_loss", "2017:3=9e9", "exceeds the .* paid at origin 2017, development 3"),
        ("reasons", {"plan": "Pricing"}, "unknown judgement 'plan'"),
        ("recentre", "shift", "give booked"),
        ("expenses", 4, "write 4% as 0.04"),
    ],
)
def test_bad_judgement_names_the_place_and_the_remedy(triangle, tmp_path, option, value, message):
    if "\n" in str(value):
        (tmp_path / "given.csv").write_text(value)
        value = tmp_path / "given.csv"
    with pytest.raises(br.InputError, match=message):
        br.Assumptions(**{option: value}).restate(triangle)


def test_a_large_loss_leaves_incurred_alone_when_it_is_reported(triangle):
    clean = replace(triangle, measure="incurred")
    judged = br.Assumptions(large_loss="2018:2-3=5e6").restate(with_payment(clean, 3, 1, 5e6))
    np.testing.assert_allclose(judged.modelled.cumulative_values, clean.cumulative_values)


def test_underwriting_periods_from_claims_need_a_triangle_model():
    assumptions = br.Assumptions(origin_basis="underwriting")
    assert assumptions.before_fit
    with pytest.raises(br.InputError, match="origin_basis needs a triangle model"):
        assumptions.restate(br.example("simulated-claims"))


def test_booked_ultimates_are_not_set_against_restated_paid(triangle, tmp_path):
    (tmp_path / "booked.csv").write_text("origin,ultimate\n2018,7000000\n")
    restated = br.Assumptions(past_inflation=0.05).restate(triangle)
    with pytest.raises(br.InputError, match="give the column reserve"):
        br.Assumptions(booked=tmp_path / "booked.csv").booked_reserves(restated)
