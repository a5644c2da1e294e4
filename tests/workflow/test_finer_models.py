"""Jobs share the finer models that they turn out to need."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from projects import SLAB, chunks_of, plan, run_jobs

from surfbranch import Interval, Model
from surfbranch.tables import chunks

EARLY = {"domain": SLAB, "ratios": [0.5, 2], "times": [1e-4, 1], "moments": [1], "figures": {"draw": False}}


def test_one_job_builds_a_finer_model_for_all(tmp_path, monkeypatch):
    building = pytest.importorskip("surfbranch.fem.building")
    built, build = [], building.build_modes
    monkeypatch.setattr(building, "build_modes", lambda *given: built.append(given[1].name) or build(*given))
    planned = plan(tmp_path, EARLY)
    for case in planned.cases:
        own = plan(tmp_path, EARLY | {"ratios": case.model.ratio})
        job = run_jobs(own, chunks_of(own, "curve")[0].file)
        rows = pd.read_parquet(job.outputs[0]).query("quantity == 'survival' and method == 'solver'")
        assert_allclose(rows["value"], Model(Interval(0, 1), **case.rate).survival(EARLY["times"]), rtol=1e-6)
    (cached,) = tmp_path.glob("cache/finer-*")
    assert built == ["level0", "level1-brief"]
    cached.write_text("damaged")
    run_jobs(own, job.name(job.outputs[0]))
    assert len(built) == 3 and rows.equals(pd.read_parquet(job.outputs[0]).loc[rows.index])

    run_jobs(planned, chunks_of(planned, "spectrum")[0].file)
    assert not cached.exists()


def test_large_arrays_are_stored_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "PIECE", 100)
    random = np.random.default_rng(1)
    given = {"turned": random.normal(size=(9, 7)).T, "none": np.empty((0, 3)), "one": np.array(2), "odd": np.arange(25)}
    chunks.write_arrays(tmp_path, "arrays.parquet", [chunks.Outcome(), chunks.Outcome(arrays=given)], {})
    assert len(pd.read_parquet(tmp_path / "arrays.parquet")) == 6 + 1 + 1 + 2
    found = chunks.Chunk(tmp_path, "arrays.parquet").arrays(1)
    assert list(found) == list(given)
    for name, array in given.items():
        assert_array_equal(found[name], array, strict=True)
