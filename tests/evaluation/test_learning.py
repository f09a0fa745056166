import numpy as np
import pandas as pd
import pytest

import bayesres as br
from bayesres.cli.main import main
from bayesres.evaluation import learning
from bayesres.predictive.scoring import crps


def book(path, shock):
    """Ten squares of each of two lines. Only the first line's diagonals have lasting shocks."""
    rng, (origin, age), rows = np.random.default_rng(1), np.indices((5, 5)), []
    for line, sd in (("a.b", shock), ("calm", 0.0)):
        for group in range(10):
            index = np.exp(sd * rng.normal(size=9) * (np.arange(9) > 2)).cumprod()
            paid = rng.gamma(400, 0.6**age * index[origin + age])
            cells = {"origin": 2001 + origin, "development": age + 1, "paid": paid.cumsum(axis=1)}
            rows.append(
                pd.DataFrame({k: x.ravel() for k, x in cells.items()}).assign(
                    line=line, group=group
                )
            )
    pd.concat(rows).to_csv(path, index=False)
    return str(path)


def test_the_influence_is_the_derivative_of_a_score_that_is_least_at_the_truth():
    rng = np.random.default_rng(1)
    z, outcomes = rng.normal(size=2000), rng.normal(size=400)

    def slope(sd):
        return np.mean([learning._score(sd * z, x)[1] @ (z**2 - 1) for x in outcomes]) / len(z)

    assert slope(0.6) < -0.1 < slope(1) < 0.1 < slope(1.6)
    weight = (np.ptp(np.quantile(z, [0.16, 0.84])) + 0.005) ** -0.9
    assert learning._score(z, 0.7)[0] == pytest.approx(weight * crps(z, 0.7))


def test_learned_priors_widen_the_line_that_has_shocks(tmp_path):
    file, out = book(tmp_path / "book.csv", 0.4), tmp_path / "priors.toml"
    with pytest.raises(SystemExit) as stopped:
        main(
            ["learn", file, "--by", "line,group", "--cumulative", "--steps", "5", "--out", str(out)]
        )
    assert not stopped.value.code
    shaky, calm = (
        br.models.Credibility(source="paid", learned=out, business=x) for x in ("a.b", "calm")
    )
    # The shocks come mostly after the cuts, and this is the prior of lasting future shocks.
    assert shaky.prior["systemic"].parameters[-1] > 1.2 * calm.prior["systemic"].parameters[-1]
    # The model keeps the priors themselves, so a saved fit does not depend on the file.
    options = br.models.Auto.from_mapping({"learned": str(out), "business": "calm"}).to_mapping()
    out.unlink()
    assert br.models.Auto.from_mapping(options).options["learned"] == calm.learned


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("[paid]\ninflaton = 'normal(0, 1)'", "did you mean 'inflation'"),
        ("[payed]\ninflation = 'normal(0, 1)'", "unknown table"),
        ("[paid]\ninflation = 3", "cannot read the prior"),
        ("paid = 3", "not a file from bayesres learn"),
        ("[[[", "not a file from bayesres learn"),
        ("", "holds no priors"),
    ],
)
def test_a_bad_file_of_priors_is_refused(tmp_path, text, problem):
    (file := tmp_path / "priors.toml").write_text(text)
    with pytest.raises(br.InputError, match=problem):
        br.models.Credibility(learned=file)


def test_an_unknown_business_is_refused():
    with pytest.raises(br.InputError, match="did you mean 'wkcomp'"):
        br.models.Credibility(business="wcomp")
