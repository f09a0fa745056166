"""Score the default model for docs/calibration.md, or learn its shipped priors.

    python benchmarks/calibration_default.py STUDY ... [--unseen companies|decade] [--every N]
    python benchmarks/calibration_default.py learn --world --lines --steps 10 --out FILE

With --unseen, each square gets priors that were learned on the other half of the companies or on
the other decade; they are kept in benchmarks/out. Each fit is one chain of 300 draws without
diagnostics, which is enough for a score and too short for a filing.
"""

import argparse
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesres as br
from bayesres.evaluation import learning
from bayesres.models.triangles.credibility.learned import read, shipped
from bayesres.predictive.scoring import crps, outcome, percentile
from bayesres.review import reviewed

DECADES = {"1998": "1998_2007", "1988": "1988_1997"}
LINES = ("comauto", "othliab", "ppauto", "wkcomp")
FILINGS = "sec_10k_2025"
OUT = Path(__file__).with_name("out")


@cache
def squares(kind="regular"):
    """By decade, line and company, the chosen squares."""
    found = {}
    for decade, years in DECADES.items():
        file = given.data / f"cas_{years}_{kind}.csv.gz"
        read = br.read_triangles(file, ["line", "group"], cumulative=True)
        found |= {(decade, *key): x for key, x in read.items()}
    return dict(list(found.items())[:: given.every])


def part_of(key):
    return key[0] if given.unseen == "decade" else str(zlib.crc32(key[2].encode()) % 2)


def coarse(text):
    """A prior that keeps little of what the shipped one learned from the squares to be scored."""
    *df, centre, scale = (prior := br.Prior.parse(text)).parameters
    return str(
        br.Prior(prior.law, *df, round(2 * centre) / 2, 3.0 ** round(np.log(scale) / np.log(3)))
    )


@cache
def learned_without(part, source):
    """Priors from the other part of the squares, starting from coarse ones."""
    path = OUT / f"priors_without_{part}_{source}.toml"
    if not path.exists():
        start = {source: {name: coarse(x) for name, x in shipped()[source].items()}}
        rest = [x for key, x in squares().items() if part_of(key) != part]
        tables = learning.learn(rest, start=start, sources=[source], steps=20)
        path.write_text(learning.as_toml(tables, f"Learned without part {part}."))
    return read(path)


def others():
    found = br.read_triangles(given.data / "world_annual.csv.gz", ["source", "line", "group"])
    return {key: x for key, x in found.items() if not isinstance(x, br.InputError)}


def default(key, triangle, source=None, business=None):
    model = br.models.Credibility(source=source, business=business).resolve(triangle)
    if given.unseen:
        model = replace(model, learned=learned_without(part_of(key), model.source))
    rng = np.random.default_rng(1)
    draws = model.blocks(triangle)[0].fast_sampler(None).sample(1, 300, rng).draws
    return model.forecast(triangle, {name: x.repeat(5, axis=0) for name, x in draws.items()}, rng)


def mack(cut, actual):
    try:
        fit = br.fit(cut, "chain-ladder", distribution="lognormal", seed=1, draws=250)
        return crps(actual.forecast(fit.reserves(2000)).sum(axis=1), actual.amounts.sum())
    except br.InputError:
        return np.nan


def scored(reserves, actual, scale=1.0, prefix=""):
    draws, paid = actual.forecast(reserves).sum(axis=1), actual.amounts.sum()
    return {f"{prefix}level": percentile(draws, paid), f"{prefix}crps": crps(draws, paid) / scale}


def show(title, rows, by, level="level"):
    print(f"\n{title}")
    for key, x in rows.groupby(by):
        p = x[level]
        ratio = x.dropna(subset="mack") if "mack" in x and level == "level" else None
        print(
            f"{key}: {len(x)} scored, KS {stats.kstest(p, 'uniform').statistic:.3f}, 90% coverage "
            f"{p.between(0.05, 0.95).mean():.1%}, above 50% {(p > 0.5).mean():.0%}, above 75% "
            f"{(p > 0.75).mean():.1%}, above 99.5% {(p > 0.995).mean():.1%}",
            "" if ratio is None else f"CRPS {ratio.crps.mean() / ratio.mack.mean():.3f} of Mack's",
            flush=True,
        )


def cas(size, business=False):
    rows = []
    for (decade, line, group), square in squares().items():
        if business and line not in LINES:
            continue
        cut = square.without_last(19 - size)
        actual, scale = outcome(cut, square), cut.exposure_values.sum()
        later = square.cumulative_values[:size, -1] - cut.paid_to_date
        to_ten = type(actual)(later, 9 - cut.latest_age)
        base = {"decade": decade, "line": line, "group": group}
        base |= {"mack": mack(cut, actual) / scale} if size != 7 else {}
        for source in given.sources:
            reserves = default((decade, line, group), cut, source, line if business else None)
            incurred = (square.incurred_values[:size, -1] - cut.paid_to_date).sum()
            rows.append(
                base
                | {"source": source, "whole": percentile(reserves.total.values, incurred)}
                | {"mean": reserves.mean() / scale, "tail": reserves.tail.sum(1).mean() / scale}
                | scored(reserves, actual, scale)
                | scored(reserves, to_ten, scale, "ten_")
            )
    return pd.DataFrame(rows)


def full():
    rows = cas(10)
    show("10 x 10", rows, ["source", "decade"])
    show("By line", rows[rows.line.isin(LINES)], ["source", "line"])
    recent = rows[rows.decade == "1998"]
    show("1998-2007: the whole reserve against incurred at age 10", recent, "source", "whole")
    show("Workers' compensation", recent[recent.line == "wkcomp"], "source", "whole")
    return rows


def business():
    show("With business", rows := cas(10, business=True), ["source", "line"])
    return rows


def tail():
    show("7 x 7, against paid to age 10", rows := cas(7), ["source", "decade"], "ten_level")
    show("Both decades", rows, "source", "ten_level")
    return rows


def early():
    show("6 x 6", rows := cas(6), ["source", "decade"])
    return rows


def sparse():
    rows = []
    for (decade, line, group), square in squares("sparse").items():
        cut = square.without_last(9)
        size = max(np.nansum(cut.exposure_values), np.nansum(cut.paid_to_date))
        for source in given.sources if np.nan_to_num(cut.cumulative_values).any() else ():
            try:
                reserves = default((decade, line, group), cut, source)
            except br.InputError as error:
                print("Refused:", error)
                continue
            row = {"decade": decade, "line": line, "group": group, "source": source}
            ratio = reserves.mean() / size if size > 0 else np.nan
            flagged = ratio > 2 and any(x.serious for x in reviewed(reserves, {}).findings)
            rows.append(
                row | {"ratio": ratio, "flagged": flagged} | scored(reserves, outcome(cut, square))
            )
    show("Sparse", rows := pd.DataFrame(rows), ["source", "decade"])
    print("Means over twice premium or paid:", rows[rows.ratio > 2].to_string(), sep="\n")
    return rows


def world():
    rows = []
    for key, whole in others().items():
        for held in (3, 6) if whole.shape[0] >= 13 else (3,):
            cut = whole.without_last(held)
            actual = outcome(cut, whole)
            scale = abs(
                np.nansum(cut.incremental_values[cut.calendar > cut.valuation_index - held])
            )
            row = {"name": " ".join(key), "held": held, "filing": key[0] == FILINGS}
            row |= {"mack": mack(cut, actual) / scale}
            rows.append(row | scored(default(key, cut), actual, scale))
    show("Other countries and years; the filings apart", rows := pd.DataFrame(rows), "filing")
    return rows


def learn():
    triangles, lines = list(squares().values()), [key[1] for key in squares()]
    more = list(squares("sparse").values())[::8]
    if given.world:
        # These count twice, since they are few and are the only long triangles.
        more += 2 * [x for key, x in others().items() if key[0] != FILINGS]
    lines = [x if given.lines else None for x in lines] + [None] * len(more)
    options = {"sources": given.sources, "steps": given.steps}
    tables = learning.learn(triangles + more, lines, **options)
    heading = "Written by benchmarks/calibration_default.py learn; see docs/calibration.md."
    given.out.write_text(learning.as_toml(tables, heading))


STUDIES = {x.__name__: x for x in (full, business, tail, early, sparse, world, learn)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=list(STUDIES))
    shared = Path(__file__).parents[2] / "shared"
    parser.add_argument("--data", type=Path, default=shared / "data" / "triangles")
    parser.add_argument("--unseen", choices=["companies", "decade"])
    parser.add_argument("--every", type=int, default=1, help="take every Nth square only")
    parser.add_argument("--sources", nargs="+", default=["incurred", "paid"])
    parser.add_argument("--lines", action="store_true", help="learn each line's priors too")
    parser.add_argument("--world", action="store_true", help="learn from other countries too")
    parser.add_argument("--steps", type=int, default=24)
    parser.add_argument("--out", type=Path, default=OUT / "priors.toml")
    given = parser.parse_args()
    OUT.mkdir(exist_ok=True)
    for study in given.studies:
        if (rows := STUDIES[study]()) is not None:
            rows.to_csv(OUT / f"default_{study}_{given.unseen}_{given.sources[0]}.csv", index=False)
