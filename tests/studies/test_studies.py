import json
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import bayesres as br
from bayesres.studies.study import read_study

MODELS = Path(__file__).parents[2] / "models"
LADDER = '[data]\nsource = "israel"\n[model]\nname = "chain-ladder"\n'


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_study_file_reads(path):
    study = read_study(path)
    assert study.seed is not None
    assert len(study.model.accept(study.losses()).origins) > 1


def test_changes_of_scale_in_the_thesis_studies_are_the_jacobians():
    for path in [*MODELS.glob("israel-*.toml"), *MODELS.glob("queensland-*.toml")]:
        study = read_study(path)
        for plus in {entry.plus for entry in study.published} - {0}:
            amounts = study.model.likelihoods(study.losses())[0].values
            dollars, logs = 2 * len(amounts) * np.log(1e6), -2 * np.log(amounts).sum()
            assert plus == pytest.approx(dollars if plus > 0 else logs, abs=0.01), path


def test_israel_gamma_reproduces_the_thesis():
    results = br.run_study(MODELS / "israel-gamma.toml")
    table, sums = results.published, results.total_quantiles["comonotonic"]
    assert results.converged
    assert results.fit.diagnostics.min_ess >= 10_000
    assert table.loc["criteria.mean_deviance", "ours"] == pytest.approx(3028.93, abs=2)
    assert table.loc["parameters.p.mean", "ours"] == pytest.approx(1.87, abs=0.02)
    published = np.array([127_816, 198_907, 324_515, 474_073, 581_302, 920_142])
    assert sums["value"].to_numpy() == pytest.approx(published, rel=0.01)
    # The thesis's figures have a Monte Carlo error larger than ours, so the exact ones test it.
    exact = gamma_quantile_sums(results.fit.losses, sums.index.to_numpy())
    assert (abs(sums["value"] - exact) < 3 * sums["mc_error"]).all()


def gamma_quantile_sums(triangle, levels, chains=1000):
    """Cell quantiles at the gamma GLM's posterior mean, added up, by Gibbs sampling.

    Under flat priors each origin's and age's factor is inverse gamma given the others. Importance
    weights then bring in the thesis's normal(0, 10) priors.
    """
    known, rng = ~triangle.future, np.random.default_rng(0)
    paid = np.where(known, triangle.incremental_values.clip(0.01), 0)
    age, shape, sums = np.ones((chains, len(known))), np.ones((chains, 1)), []
    for _ in range(1500):
        origin = shape * (1 / age @ paid.T) / rng.gamma(shape * known.sum(axis=1))
        scaled = 1 / origin @ paid
        age = shape * scaled / rng.gamma(shape * known.sum(axis=0))
        rows, ages = np.log(origin), np.log(age)
        fit = np.log(paid[known]).sum() - rows @ known.sum(axis=1) - ages @ known.sum(axis=0)
        fit -= (scaled / age).sum(axis=1) + 0.001
        both = np.array([shape[:, 0], shape[:, 0] * rng.lognormal(0, 0.2, chains)])
        logs = known.sum() * (both * np.log(both) - special.gammaln(both))
        logs += both * fit + 0.001 * np.log(both)
        shape = np.where(logs[0] - logs[1] < rng.exponential(size=chains), *both[::-1])[:, None]
        rows, ages = rows + ages[:, :1], ages - ages[:, :1]
        effects = np.hstack([rows[:, :1], rows[:, 1:] - rows[:, :1], ages])
        weights = np.exp(-(effects**2).sum(axis=1) / 200)
        sums.append((weights.sum(), weights @ rows, weights @ ages, weights @ shape[:, 0]))
    weight, *moments = (sum(x) for x in zip(*sums[200:], strict=True))
    rows, ages, shape = (x / weight for x in moments)
    return np.exp(rows[:, None] + ages)[~known].sum() * stats.gamma.ppf(levels, shape) / shape


def test_a_study_can_simulate_its_data(tmp_path):
    path = tmp_path / "made.toml"
    path.write_text('[data]\nsimulate = "paid-incurred"\norigins = 7\nages = 7\nseed = 2')
    assert read_study(path).losses().shape == (7, 7)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "paid.csv").write_text(br.example("israel").incremental.to_csv())
    path = tmp_path / "ladder.toml"
    path.write_text(
        'seed = 4\n[data]\nsource = "paid.csv"\ncumulative = false\n'
        '[model]\nname = "chain-ladder"\n[assumptions]\ndiscount = 0.03\n'
        "[report]\nholdout = true\ntotal_quantiles = [0.75]\n"
        '[[published]]\nfigure = "undiscounted.mean"\nvalue = 212456\nplus = 1\nnote = "Mack."\n'
        '[[published]]\nfigure = "total.quantiles.0.75"\nvalue = 1\n'
        '[[published]]\nfigure = "by_origin.1978.paid"\nvalue = 55081\n'
        '[[published]]\nfigure = "total.meen"\nvalue = 1\n'
    )
    return path


def test_run_gives_the_results_with_published_figures(cli, study):
    ran = cli("run", study, "--json", "--seed", 5, "--one-year")
    found = json.loads(ran.out)
    mean, upper, paid, misspelt = found["published"]
    assert (ran.status, found["model"], found["seed"]) == (0, "chain-ladder", 5)
    assert found["total"]["mean"] < found["undiscounted"]["mean"]
    assert found["one_year"]["sd"] > 0
    assert mean["difference"] == pytest.approx(0, abs=0.5)
    assert upper["ours"] == found["total"]["quantiles"]["0.75"]
    assert paid["difference"] == 0
    assert misspelt["ours"] is None
    assert "did you mean 'mean'" in ran.err
    assert len(found["holdout"]["cells"]) == 16


def test_run_prints_them_too(cli, study):
    ran = cli("run", study)
    row = next(line for line in ran.out.splitlines() if line.startswith("undiscounted.mean"))
    assert row.split()[1:3] == ["212,456", "212,456"]
    assert ran.out.rstrip().endswith("1. Mack.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[data", "not a TOML"),
        ("", "[data] needs a source"),
        ('[data]\nsimulate = "os"', "unknown simulator"),
        ("seeed = 1\n" + LADDER, "did you mean 'seed'"),
        ("seed = -1\n" + LADDER, "seed cannot be -1"),
        ('data = "israel"', "data cannot be"),
        (LADDER.replace("israel", "absent.csv"), "absent.csv"),
        (LADDER.replace("[model]", "sheeet = 1\n[model]"), "sheeet"),
        (LADDER.replace("chain-ladder", "os.system"), "[model] unknown model"),
        (LADDER + "scale = 1", "unknown option 'scale'"),
        (LADDER.replace("chain-ladder", "gb2") + '[priors]\np = "print(1)"', "unknown prior"),
        (LADDER + "[sampling]\ndraws = 0", "[sampling] option draws"),
        (LADDER + "[assumptions]\ndiscont = 0.03", "[assumptions] unknown option"),
        (LADDER + "[report]\nquantile_regression = [0.5]", "needs asymmetric-laplace"),
        (LADDER + "[report]\nchecks = true", "holdout"),
        (LADDER + '[[published]]\nfigure = "total.mean"', "and a value"),
    ],
)
def test_a_bad_study_gets_one_line_naming_it(cli, tmp_path, text, message):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    ran = cli("run", path)
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert "bad.toml" in ran.err
    assert message in ran.err
