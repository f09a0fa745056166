from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesres as br
from bayesres.valuation.line_movement import PARTS, TERMS
from bayesres.valuation.results import summarise
from bayesres.valuation.revaluing import rolled_forward

SHARES = np.array([0.4, 0.3, 0.2, 0.1])
SIZES = 1000 * 1.1 ** np.arange(8)


@pytest.fixture(autouse=True, scope="module")
def few_paths():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(br.models.Model, "paths", lambda *_: 400)
        yield


def book(seed=0, noise=0.1, shares=SHARES, first=2015, **details):
    """Every cell of eight origins, so that any valuation can be cut from it."""
    rng = np.random.default_rng(seed)
    paid = (np.outer(SIZES, shares) * rng.lognormal(0, noise, (8, len(shares)))).cumsum(axis=1)
    incurred = paid + (paid[:, -1:] - paid) * 0.8 * rng.lognormal(0, noise, paid.shape)
    origins = range(first, first + 8)
    return br.Triangle.from_array(
        paid, cumulative=True, incurred=incurred, origins=origins, **details
    )


def valued(triangle, source="paid", **assumptions):
    chosen = br.Assumptions(**assumptions)
    options = {"source": source, "seed": 1, "draws": 100}
    return summarise(br.fit(chosen.restate(triangle), "chain-ladder", **options), chosen)


def ultimates(cumulative):
    """The chain ladder, by hand."""
    filled = np.array(cumulative)
    for age in range(1, filled.shape[1]):
        known = np.isfinite(cumulative[:, age])
        factor = filled[known, age].sum() / filled[known, age - 1].sum()
        filled[~known, age] = filled[~known, age - 1] * factor
    return filled[:, -1]


def rebuilt(triangle, paid, rows=slice(None)):
    return br.Triangle.from_array(paid[rows], cumulative=True, origins=triangle.origins[rows])


BASES = st.fixed_dictionaries(
    {},
    optional={
        "source": st.just("incurred"),
        "discount": st.floats(-0.01, 0.1),
        "inflation": st.lists(st.floats(0, 0.1), min_size=1, max_size=3),
        "past_inflation": st.floats(0, 0.1),
        "tail": st.floats(1, 1.2),
        "expenses": st.floats(0, 0.1),
        "quota_share": st.floats(0, 0.9),
        "exclude": st.just("2016:2"),
    },
)


@given(st.integers(0, 99), st.integers(0, 2), BASES, BASES)
@settings(max_examples=15)
def test_the_reconciliation_adds_up_and_ties_to_the_data(seed, years, before, after):
    whole = book(seed)
    triangles = whole.at(2020), whole.at(2020 + years)
    old, new = valued(triangles[0], **before), valued(triangles[1], **after)
    found = br.movement(old, new)
    table, total = found.table, found.total
    signs = np.array([1, -1, 1, 1, 1, 1, -1])
    np.testing.assert_allclose(table[list(TERMS)] @ signs, 0, atol=1e-8)
    for term, parts in PARTS.items():
        np.testing.assert_allclose(table[list(parts)].sum(axis=1), table[term], atol=1e-8)
    assert found.steps().iloc[:-1].sum() == pytest.approx(total["closing"])
    assert total["opening"] == pytest.approx(old.reserves.mean())
    assert total["closing"] == pytest.approx(new.reserves.mean())
    paid = triangles[1].paid_to_date[:6] - triangles[0].paid_to_date
    np.testing.assert_allclose(table["actual_paid"].iloc[:6], paid, atol=1e-6)
    assert found.restatements.empty
    margin = found.margins.loc["apra"].iloc[1:]
    assert margin.iloc[:-1].sum() == pytest.approx(new.margins["apra"].amount)


@given(BASES)
@settings(max_examples=6)
def test_an_unchanged_valuation_moves_by_zero(basis):
    found = br.movement(*(valued(book().at(2020), **basis) for _ in range(2)))
    assert not found.table[[*TERMS[1:-1], "expected_paid"]].to_numpy().any()
    assert not found.margins.iloc[:, 2:-1].to_numpy().any()
    assert not found.warnings


def test_a_book_that_runs_off_as_expected_only_unwinds_and_releases_its_expenses():
    whole, basis = book(noise=0), {"discount": 0.05, "expenses": 0.04}
    total = br.movement(valued(whole.at(2020), **basis), valued(whole.at(2021), **basis)).total
    paid = SIZES[5:2:-1] @ SHARES[1:]
    assert (total["actual_paid"], total["expected_paid"]) == pytest.approx((paid, paid))
    # The opening reserve earns a year's interest, less half a year's on what is paid.
    interest = 0.05 * total["opening"] - 1.04 * paid * (1.05**0.5 - 1)
    assert total["interest"] == pytest.approx(interest)
    assert total["expenses_released"] == pytest.approx(-0.04 * paid)
    assert total["development"] == pytest.approx(0, abs=1e-6)
    assert total["assumptions"] == 0
    unpaid = 1.04 * SIZES[6] * SHARES[1:] @ 1.05 ** -np.array([0.5, 1.5, 2.5])
    assert total["new_origins"] == pytest.approx(unpaid)


def test_development_is_the_change_in_ultimates_and_sits_in_the_one_year_view():
    old, new = book().at(2020), book().at(2021)
    before = valued(old)
    found = br.movement(before, valued(new))
    change = ultimates(new.cumulative_values)[:6] - ultimates(old.cumulative_values)
    np.testing.assert_allclose(found.table["development"].iloc[:6], change, atol=1e-6)
    losses = before.reserves.one_year().total.values
    assert found.total["development_percentile"] == np.mean(losses < change.sum())
    next_year = before.reserves.cells[:, :, 0].sum(axis=1)
    assert found.total["paid_percentile"] == np.mean(next_year < found.total["actual_paid"])
    grown = new.incurred_to_date[:6].sum() - old.incurred_to_date.sum()
    assert found.total["actual_incurred"] == pytest.approx(grown)
    assert 0 < found.total["incurred_percentile"] < 1


def test_each_cause_is_measured_after_those_before_it():
    old, new = valued(book().at(2020), discount=0.02), book().at(2021)
    bases = [{"discount": 0.02}]
    for change in ({"source": "incurred", "tail": 1.03}, {"inflation": 0.04}, {"discount": 0.05}):
        bases.append(bases[-1] | change)
    steps = [valued(new, **basis) for basis in bases]
    found = br.movement(old, steps[-1])
    means = [step.reserves.origin_means()[:6].sum() for step in steps]
    causes = found.to_mapping()["assumptions_by_cause"]
    assert list(causes) == ["model_and_judgement", "inflation", "discount_curve"]
    assert list(causes.values()) == pytest.approx(np.diff(means))
    margins = np.diff([step.margins["apra"].amount for step in steps])
    assert found.margins.loc["apra", list(causes)].tolist() == pytest.approx(margins)


def test_a_new_exclusion_is_judgement_and_one_carried_forward_is_not():
    old, new = valued(book().at(2020), exclude="2017:2"), book().at(2021)
    same, more = (valued(new, exclude=x) for x in ("2017:2", ["2017:2", "2020:2"]))
    assert br.movement(old, same).total["assumptions"] == 0
    effect = (more.reserves.origin_means() - same.reserves.origin_means())[:6].sum()
    assert effect != 0
    assert br.movement(old, more).total["model_and_judgement"] == pytest.approx(effect)


def test_a_revised_large_loss_is_judgement_and_a_repeated_one_is_not():
    old, new = book().at(2020), book().at(2021)
    total = br.movement(*(valued(old, large_loss=f"2018:2={x}") for x in (100, 300))).total
    assert total["development"] == 0
    assert total["model_and_judgement"] == pytest.approx(total["closing"] - total["opening"])
    basis = {"large_loss": ["2018:2=100", "2018:2=200"], "past_inflation": 0.05, "inflation": 0.05}
    assert br.movement(valued(old, **basis), valued(new, **basis)).total["assumptions"] == 0


def test_a_model_of_an_earlier_release_is_not_refitted_as_the_present_one():
    old = valued(book().at(2020))
    saved = replace(old.fit, model=br.models.Auto(former_defaults=True))
    found = br.movement(replace(old, fit=saved), valued(book().at(2021)))
    assert any("auto has been revised" in x and "inside development" in x for x in found.warnings)


def test_a_step_from_a_refit_states_its_simulation_error():
    old, new = book().at(2020), book().at(2021)
    found = br.movement(valued(old, tail=1.1), valued(new, tail=1.1, exclude="2017:2"))
    assert any("simulation error of about" in x for x in found.notes)


def test_booking_above_the_mean_is_judgement_and_not_development():
    old, new = book().at(2020), valued(book().at(2021))
    plain = valued(old)
    booked = dict(zip(old.origins, 1.2 * plain.reserves.origin_means(), strict=True))
    total = br.movement(valued(old, booked=booked, recentre="scale"), new).total
    assert total["development"] == pytest.approx(br.movement(plain, new).total["development"])
    assert total["model_and_judgement"] == pytest.approx(-0.2 * plain.reserves.mean())


def test_an_inflation_forecast_moves_on_with_the_calendar():
    old, new = valued(book().at(2020), inflation=[0.08, 0.03]), book().at(2021)
    assert br.movement(old, valued(new, inflation=0.03)).total["inflation"] == 0
    assert br.movement(old, valued(new, inflation=[0.08, 0.03])).total["inflation"] > 0
    assert rolled_forward((0.08, 0.03), 3) == pytest.approx([1.08**0.75 * 1.03**0.25 - 1, 0.03])


def test_a_price_index_that_is_extended_is_no_change_of_assumption(tmp_path):
    valuations = []
    for year in (2020, 2021):
        levels = "".join(f"{x},{100 * 1.1 ** (x - 2015)}\n" for x in range(2015, year + 1))
        (index := tmp_path / f"{year}.csv").write_text(f"year,index\n{levels}")
        valuations.append(valued(book(noise=0).at(year), past_inflation=index, inflation=0.1))
    found = br.movement(*valuations)
    assert found.total["actual_paid"] == pytest.approx(SIZES[5:2:-1] @ SHARES[1:])
    assert found.total["development"] == pytest.approx(0, abs=1e-6)
    assert (found.total["assumptions"], found.warnings) == (0, [])


def test_restated_history_is_flagged_and_is_not_a_payment():
    old, new = book().at(2020), book().at(2021)
    paid = np.array(new.cumulative_values)
    paid[4, 1:] += 100
    found = br.movement(valued(old), valued(changed := rebuilt(new, paid)))
    assert found.restatements["change"].to_dict() == {("paid", "2019", "2"): pytest.approx(100)}
    assert "History was restated" in found.warnings[0]
    assert found.total["actual_paid"] == pytest.approx(
        new.paid_to_date[:6].sum() - old.paid_to_date.sum()
    )
    effect = ultimates(changed.at(2020).cumulative_values) - ultimates(old.cumulative_values)
    assert found.total["restated_history"] == pytest.approx(effect.sum() - 100)


def test_an_added_age_and_a_dropped_origin_are_changes_of_scope():
    whole = book(noise=0, shares=np.full(8, 0.125))
    old, new = valued(whole.at(2019)), whole.at(2020)
    total = br.movement(old, valued(new)).total
    assert total["change_of_scope"] == pytest.approx(0.125 * SIZES[:5].sum())
    assert total["experience"] == pytest.approx(0, abs=1e-6)

    fixed = br.movement(*(valued(whole.at(year), tail=1.5) for year in (2019, 2020)))
    assert any("tail factor of 1.5 comes on top" in x for x in fixed.warnings)
    falling = book(shares=0.5 ** np.arange(1, 9))
    fitted = br.movement(*(valued(falling.at(year), tail="decay") for year in (2020, 2021)))
    assert fitted.total["change_of_scope"] == 0

    found = br.movement(old, valued(rebuilt(new, new.cumulative_values, slice(2, None))))
    assert found.table.loc["2016", "change_of_scope"] == pytest.approx(-0.125 * SIZES[1])
    assert "do not show what was paid since on 2016," in found.warnings[-1]
    assert "138 of the expected payments" in found.warnings[-1]


def test_a_quarter_has_its_own_distribution_and_its_new_exposure():
    whole = book(shares=np.full(16, 1 / 16), development_months=3)
    old, new = valued(whole.at("2022Q1"), discount=0.04), valued(whole.at("2022Q2"), discount=0.04)
    found = br.movement(old, new)
    assert found.months == 3
    assert found.total["interest"] == pytest.approx(0.01 * found.total["opening"], rel=0.1)
    running = found.table.loc["2022"]
    assert running["development"] == 0
    assert running["new_origins"] == pytest.approx(SIZES[7] / 4, rel=0.25)
    assert running["expected_paid"] == pytest.approx(SIZES[7] / 16, rel=0.25)

    old, new = (valued(whole.at(x)) for x in ("2021Q4", "2022Q1"))
    quarter = br.movement(old, new).forecasts["development"].draws.std()
    assert 0.35 < quarter / old.reserves.one_year().sd() < 0.75


def test_annual_triangles_a_quarter_apart_are_compared_pro_rata():
    whole = book(noise=0, shares=np.full(16, 1 / 16), development_months=3)
    old, new = (valued(whole.at(x).regroup("year")) for x in ("2021Q4", "2022Q1"))
    found = br.movement(old, new)
    assert found.total["expected_paid"] == pytest.approx(SIZES[4:7].sum() / 16)
    assert found.total["actual_paid"] == pytest.approx(SIZES[4:7].sum() / 16)
    assert np.isnan(found.total["paid_percentile"])
    assert "pro rata" in " ".join(found.notes)


def test_claims_are_compared_through_their_payments():
    claims = br.example("simulated-claims")
    found = br.movement(valued(claims.at("2022-12-31")), valued(claims))
    assert found.total["actual_paid"] == pytest.approx(claims.paid_after("2022-12-31").sum().sum())


@pytest.mark.parametrize(
    ("new", "basis", "message"),
    [
        (book().at(2019), {}, "give the earlier one first"),
        (book(first=1990).at(1996), {}, r"not the same book: the origins \(2015 to 2020 and 1990"),
        (book(shares=SHARES * 1000).at(2021), {}, "not the same book.*the unit"),
        (book(1, shares=SHARES[::-1]).at(2021), {}, "not the same book"),
        (book().at(2021), {"currency": "USD"}, "old in EUR, new in USD"),
    ],
)
def test_valuations_that_are_not_of_one_book_are_refused(new, basis, message):
    with pytest.raises(br.InputError, match=message):
        br.movement(valued(book().at(2020), currency="EUR"), valued(new, **basis))


def test_a_folder_that_no_longer_gives_its_recorded_reserve_is_flagged(tmp_path, monkeypatch):
    fit = br.fit(br.example("european-bodily-injury"), "chain-ladder", seed=1, draws=100)
    br.write_report(fit, tmp_path, br.Assumptions(tail=1.05))
    assert not br.movement(tmp_path, tmp_path).findings
    monkeypatch.setattr("bayesres.predictive.assumptions.with_tail", lambda reserves, *_: reserves)
    assert "The folder records a reserve of" in br.movement(tmp_path, tmp_path).warnings[0]
