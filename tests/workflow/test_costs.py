"""What `surfbranch check` learns from its trials. A clock that counts work stands in for the real one."""

import re

import pytest
from projects import SLAB, SMALL, chunks_of, plan
from pytest import approx

from surfbranch.montecarlo.simulation import Simulation
from surfbranch.planning import pilots
from surfbranch.planning.preview import preview


@pytest.fixture
def tree_cost(monkeypatch):
    """The list holds the seconds of a tree, as a function of its last time."""
    cost, clock = [lambda t: 1e-3 * t], [0.0]
    create = Simulation.__init__

    def remember(self, sampler, problem, diffusivity, founders, times, *more):
        create(self, sampler, problem, diffusivity, founders, times, *more)
        self.run = lambda first, stop: clock.append(clock[-1] + (stop - first) * cost[0](times[-1]))

    monkeypatch.setattr(Simulation, "__init__", remember)
    monkeypatch.setattr(pilots.time, "process_time", lambda: clock[-1])
    return cost


def shard_seconds(planned, corrected=True):
    if corrected:
        pilots.Pilots(planned).correct()
    return [chunk.seconds for chunk in chunks_of(planned, "shard")]


def test_a_long_simulation_is_priced_by_its_trial(tmp_path, tree_cost):
    renewal = {"shards": 3, "trees_per_shard": 10**9, "trajectories": 0}
    planned = plan(tmp_path, SMALL | {"monte_carlo": {"renewal": renewal}})
    assert shard_seconds(planned) == approx([8e6] * 3)
    assert re.search(r"6,666.7 h of CPU time; the longest job takes about 2,222.2 h", list(preview(planned))[-1])


def test_a_short_one_is_priced_by_theory(tmp_path, tree_cost):
    planned = plan(tmp_path, SMALL)
    assert shard_seconds(planned, corrected=False) == shard_seconds(planned)


def test_slow_trees_are_tried_for_a_short_time_only(tmp_path, tree_cost):
    pytest.importorskip("ngsolve")
    # A critical tree in this layer has about 1 + 6 t particles.
    tree_cost[0] = lambda t: 0.02 * (1 + 6 * t)
    walk = {"trees_per_shard": 1000, "trajectories": 0}
    planned = plan(tmp_path, {"domain": SLAB, "ratios": 1, "times": [20], "monte_carlo": {"walk": walk}})
    (seconds,) = shard_seconds(planned)
    assert pilots.time.process_time() < 10 and seconds == approx(1000 * tree_cost[0](20), rel=0.01)
