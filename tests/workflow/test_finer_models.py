"""Jobs share the finer models that they turn out to need."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from projects import SLAB, plan, run_jobs

from surfbranch import Interval, Model
from surfbranch.tables import arrays

EARLY = {"domain": SLAB, "ratios": [0.5, 2], "times": [1e-4, 1], "moments": [1], "figures": {"draw": False}}


def test_one_job_builds_a_finer_model_for_all(tmp_path, monkeypatch):
    building = pytest.importorskip("surfbranch.fem.building")
    built, build = [], building.build_modes
    monkeypatch.setattr(building, "build_modes", lambda *given: built.append(given[1].name) or build(*given))
    planned = plan(tmp_path, EARLY)
    for case in planned.cases:
        job = run_jobs(planned, next(case.curves("catalytic")).rows)
        rows = pd.read_parquet(job.outputs[0]).query("quantity == 'survival' and method == 'solver'")
        assert_allclose(rows["value"], Model(Interval(0, 1), **case.rate).survival(EARLY["times"]), rtol=1e-6)
    assert built == ["level0", "level1-brief"] and len(list(tmp_path.glob("kernels/finer-*"))) == 1

    run_jobs(planned, planned.sites[0].spectrum.arrays)
    assert not list(tmp_path.glob("kernels/finer-*"))


def test_large_arrays_are_stored_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "PIECE", 100)
    random = np.random.default_rng(1)
    given = {"turned": random.normal(size=(9, 7)).T, "none": np.empty((0, 3)), "one": np.array(2), "odd": np.arange(25)}
    arrays.write_arrays(tmp_path / "arrays.parquet", given, {})
    assert len(pd.read_parquet(tmp_path / "arrays.parquet")) == 6 + 1 + 1 + 2
    found = arrays.read_arrays(tmp_path / "arrays.parquet")[0]
    assert list(found) == list(given)
    for name, array in given.items():
        assert_array_equal(found[name], array, strict=True)
