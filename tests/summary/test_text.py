"""The summary that ends a run."""

import itertools
import math
import re

import pytest

from surfbranch.summary.judging import Miss, Model, findings
from surfbranch.summary.refusals import Entry
from surfbranch.summary.text import summary_text
from surfbranch.tables.refusals import Refusal

COMPARISONS = ["renewal vs solver", "walk vs solver", "solver vs theory", "renewal vs theory", "walk vs theory"]
REMARKS = ["56 values are beyond the range of a double.", "9 simulated values rest on too few trees."]
STARTS = [f"0.{n}5,0.123456" for n in range(9)]
CURES = ["raise solver.tolerance", "lower the rate", "refine the mesh", "leave out the early times", "wait", "pray"]


def model(ratio, swept=None, worst=None):
    """`worst` has the deviation of each comparison that is not 1, and None for one that was not made."""
    comparisons = []
    for name in COMPARISONS:
        off = (worst or {}).get(name, 1.0)
        verdict = "no fit" if off is None else "agree" if off <= 5.5 else "DISAGREE"
        found = {"points": int(off is not None), "worst": off or math.nan, "where": "survival, start uniform, t = 2"}
        comparisons.append({"comparison": name, "limit": 5.5, "verdict": verdict, **found})
    regime = "subcritical" if ratio < 1 else "supercritical" if ratio > 1 else "critical"
    values = {"ratio": ratio, "qc": ratio * math.pi, "regime": regime, "lambda0": (1 - ratio) * math.e}
    return Model((swept or {}) | {"ratio": ratio}, values, math.pi, comparisons)


def refused(models, cures, starts=("catalytic",)):
    reasons = [f"survival: {'the estimated error is too large, ' * 3}; {cure}" for cure in cures]
    cases = itertools.product(models, starts, reasons)
    return [Entry(one.given, start, Refusal("survival", 2, (reason,), (1, 2))) for one, start, reason in cases]


def printed(models, misses=(), refusals=()):
    text = summary_text(findings(models, list(models[0].given)[:-1], misses, refusals, REMARKS))
    lines = text.splitlines()
    assert len(lines) <= 36 and max(map(len, lines)) <= 100, text
    return text


def table(text, heading):
    """The rows of the table that has this column, which must line up."""
    lines = next(part for part in text.split("\n\n") if re.match(rf"(.*\| +)?{heading}\b", part)).splitlines()
    lines = [line for line in lines if "|" in line]
    assert len({tuple(bar.start() for bar in re.finditer(r"\|", line)) for line in lines}) == 1
    headings, *rows = ([cell.strip() for cell in line.split("|")] for line in lines)
    return [dict(zip(headings, row, strict=True)) for row in rows]


def test_a_small_study_shows_every_model_and_each_comparison():
    text = printed([model(0.5), model(1, worst={"walk vs solver": 3.14}), model(2, worst={"walk vs theory": None})])
    assert "1 subcritical, 1 critical, 1 supercritical" in text and "14 of 14 agree" in text and "!" not in text
    first = {"ratio": "0.5", "qc": "1.5707963", "regime": "subcritical", "lambda0": "1.3591409", "checks": "ok"}
    assert table(text, "regime")[0] == first and len(table(text, "regime")) == 3
    rows = {row.pop("comparison"): list(row.values()) for row in table(text, "comparison")}
    assert rows["walk vs solver"] == ["3", "0", "3.1", "5.5", "-"]
    assert rows["walk vs theory"] == ["2", "0", "1.0", "5.5", "1 no fit"]


def test_one_bad_model_in_a_thousand_is_shown_counted_and_given_its_cure():
    models = [model(n / 500, worst={"walk vs solver": 7} if n == 137 else None) for n in range(1, 1001)]
    miss = Miss(models[700].given, 2, "walk at ratio = 1.402")
    text = printed(models, [miss], refused(models[900:901], CURES[:1]))
    flagged = {row["ratio"]: row["checks"] for row in table(text, "regime") if row["checks"] != "ok"}
    assert flagged == {"0.274": "DISAGREE", "1.402": "MISSED", "1.802": "SOME REFUSED"}
    assert "of 1,000 models" in text and "4,999 of 5,000 agree" in text
    assert "DISAGREEMENT in 1 comparison.\n- walk vs solver differ by 7.0 errors at ratio = 0.274: survival" in text
    assert "TARGET MISSED by 1 simulation.\n- walk at ratio = 1.402\n    Cure: raise max_shards." in text
    assert "REFUSED by the solver: 2 values" in text and "monte_carlo.seed" in text


def test_a_selection_of_models_has_both_ends_and_the_critical_one():
    ratios = [row["ratio"] for row in table(printed([model(n / 300) for n in range(1, 1001)]), "regime")]
    assert ratios[0] == "0.0033333333" and ratios[-1] == "3.3333333" and "1" in ratios and len(ratios) > 7


@pytest.mark.parametrize(("keys", "shown"), [(1, "domain.holes.0.circle.radius"), (3, "abc"), (9, "abc")])
def test_swept_keys_get_shorter_headings_before_they_lose_their_columns(keys, shown):
    names = [f"domain.holes.{n}.circle.radius" for n in range(keys)]
    sweep = itertools.product([0.01234567, 0.2], repeat=keys)
    text = printed([model(0.5, {"decay": 1} | dict(zip(names, values, strict=True))) for values in sweep])
    assert "".join(list(table(text, "regime")[0])[:-5]) == shown
    assert (f"b: {names[-1][:13]}1" in text) == (keys > 1)
    assert ("no room for 6 swept keys" in " ".join(text.split())) == (keys == 9)


@pytest.mark.parametrize("causes", [1, 3, 6])
def test_when_everything_goes_wrong_every_count_and_the_main_cures_fit(causes):
    sweep = itertools.product([0.1, 0.2, 0.3], [1, 2, math.inf], range(1, 21))
    models = [
        model(n, {"domain.holes.0.circle.radius": radius, "domain.outline.qa": qa}, dict.fromkeys(COMPARISONS, 6 + n))
        for radius, qa, n in sweep
    ]
    misses = [Miss(one.given, n, f"walk number {n}") for n, one in enumerate(models)]
    text = " ".join(printed(models, misses, refused(models, CURES[:causes], STARTS)).split())
    assert "DISAGREEMENT in 900 comparisons. - The worst of 360: renewal vs solver differ by 26.0 errors" in text
    assert "TARGET MISSED by 180 simulations. - The worst of 180: walk number 179" in text
    assert f"REFUSED by the solver: {180 * 9 * 2 * causes:,} values" in text
    assert all(cure in text for cure in ["monte_carlo.seed", "times.max", "max_shards", *CURES[: min(causes, 3)]])
    left_out = sum(cure not in text for cure in CURES[:causes])
    assert (f"and {left_out} more causes; summary.html" in text) == (causes == 6)


def test_an_infinite_deviation_is_shown_as_one():
    models = [model(0.5, worst={"solver vs theory": math.inf})]
    found = findings(models, [], [], refused(models, CURES), REMARKS)
    assert found.deviations["solver vs theory"] == ["inf DISAGREE"]
