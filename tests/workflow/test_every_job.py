"""Two studies that ask for everything, in an interval and in a rectangle that behaves like it."""

import numpy as np
import pytest
from projects import SMALL, Project
from pytest import approx

from surfbranch.stages.catalogue import RULES

pytestmark = pytest.mark.slow

EVERYTHING = SMALL | {
    "ratios": [1.5],
    "times": {"max": 3, "points": 11},
    "moments": [1, 2],
    "thresholds": [3],
    "quantiles": [0.2],
    "distribution": {"k_max": 20},
    "limit_laws": True,
    "control": True,
    "events": True,
    "figures": {"dpi": 50, "eigenvalue_map": True},
}
WALK = {"trees_per_shard": 100, "trajectories": 5, "histogram_trees": 3}
INTERVAL = {
    "starts": [0.5],
    "critical": {"outer": [0.1, 5]},
    "sensitivities": ["qa"],
    "density": {"times": [1], "regions": {"left": [0, 0.5]}},
    "monte_carlo": {"renewal": {"trees_per_shard": 20000, "trajectories": 10}, "walk": WALK},
}
ENDS = [
    {"face": "x-", "kind": "catalytic", "name": "inner"},
    {"face": "x+", "kind": "absorbing", "qa": 2, "name": "outer"},
]
RECTANGLE = {
    "domain": {
        "shape": "composite",
        "outline": {"box": {"min": [0, 0], "max": [1, 0.5]}, "kind": "reflecting", "parts": ENDS},
    },
    "starts": [[0.5, 0.2]],
    "density": {"times": [1], "regions": {"left": {"box": {"min": [-1, -1], "max": [0.5, 1]}}}},
    "monte_carlo": {"walk": WALK},
}


def solved(project):
    """The solver's rows that both shapes have. The modes' norms depend on the rectangle's breadth."""
    tables = [project.table(name).query("method == 'solver'") for name in ("curves", "scalars")]
    return [rows[~rows["quantity"].str.contains("^density|_[cqu]0$|:domain")] for rows in tables]


def test_every_kind_of_job_runs_in_both_kinds_of_domain_on_the_code_of_its_stage(tmp_path):
    radial = Project(tmp_path / "radial", EVERYTHING | INTERVAL)
    assert "DISAGREE" not in radial.run()
    scalars = radial.table("scalars")
    bins = scalars.query("quantity == 'limit_density' and method == 'renewal'")
    below = scalars.query("quantity == 'limit_distribution'")["value"].to_numpy()[4::5][: len(bins)]
    exact = np.diff([scalars.query("quantity == 'limit_atom'")["value"].item(), *below]) / (2 * bins["index"].iloc[0])
    assert (abs(bins["value"] - exact) < 4 * bins["error"])[bins["note"].isna()].agg(["all", "any"]).all()
    rules = RULES.keys() - {"round", "settled", "fields", "infer", "optimise"}
    radial.assert_jobs_run_only_their_stages_code([*rules, "tables", "summary", "figure_domain", "figure_mean", "page"])

    pytest.importorskip("ngsolve")
    general = Project(tmp_path / "general", EVERYTHING | RECTANGLE)
    assert "DISAGREE" not in general.run()
    for ours, theirs in zip(solved(general), solved(radial), strict=True):
        assert list(ours["quantity"]) == list(theirs["quantity"])
        assert list(ours["value"]) == approx(list(theirs["value"]), rel=1e-4, abs=1e-7, nan_ok=True)
    assert "walk" in set(general.table("scalars").query("quantity == 'limit_density'")["method"])
    lines = general.table("eigenvalue_map").query("qa < inf")
    assert list(lines["qc_crit"]) == approx(list(lines["qa"] / (1 + lines["qa"])), rel=1e-3)
    general.assert_jobs_run_only_their_stages_code(
        ["spectrum", "neutral", "start", "modes", "events", "shard", "fields"]
    )
