"""The loops over trees. Each returns the number of the tree that it stopped at, early if its workspace was full."""

from surfbranch.arrays import Array
from surfbranch.jit import compiled, inlined
from surfbranch.montecarlo.estimates.events import Events, score_events
from surfbranch.montecarlo.estimates.passage import score_passages
from surfbranch.montecarlo.estimates.spines import Spines, score_spines
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.streams import Key, branch
from surfbranch.montecarlo.trees.clock import Clock, Workspace
from surfbranch.montecarlo.trees.particles import FULL, Branching
from surfbranch.montecarlo.trees.splitting import Importance, score_split_tree
from surfbranch.montecarlo.trees.tally import BATCHES, Tally, accumulate, moment_column
from surfbranch.montecarlo.trees.thinning import Slices, Thinning, follow, score_thinned_tree

Setting = tuple[Sampler, Branching, Clock, Slices, Key]


@inlined
def _farther(reach: int, other: int) -> int:
    return FULL if other == FULL else max(reach, other)


@compiled
def score_trees(
    setting: Setting,
    work: Workspace,
    first: int,
    stop: int,
    tally: Tally,
    importance: Importance,
    thinning: Thinning | None,
    spines: Spines | None,
    thresholds: Array | None,
    events: Events | None,
    scores: Array,
    sums: Array,
) -> int:
    """Add trees to `sums`. numba compiles only the branches whose argument is not None."""
    sampler, branching, clock, slices, stream = setting
    table, boost = scores.reshape(tally.boost.shape), tally.boost.reshape(-1)
    for tree in range(first, stop):
        root = branch(stream, tree)
        reach = score_split_tree(sampler, branching, clock, importance, tally, work, root, table)
        if thinning is not None and reach != FULL:
            reach = _farther(
                reach, score_thinned_tree(sampler, branching, clock, slices, tally, work, thinning, root, table)
            )
        if spines is not None and len(spines.shares) and reach != FULL:
            reach = _farther(reach, score_spines(spines, clock, work, root, table, moment_column(tally)))
        if thresholds is not None and reach != FULL:
            reach = _farther(reach, score_passages(sampler, branching, clock, thresholds, work.pool, root, table))
        if events is not None and reach != FULL:
            reach = _farther(reach, score_events(sampler, branching, clock, events, work, root, table))
        if reach == FULL:
            return tree
        accumulate(scores, boost, reach * len(table[0]), sums, tree % BATCHES)
    return stop


@compiled
def trace_trees(setting: Setting, work: Workspace, first: int, stop: int, cap: int, sizes: Array) -> int:
    """Write the size of each tree at each census to its row of `sizes`, whose last row is for tree stop - 1."""
    sampler, branching, clock, slices, stream = setting
    for tree in range(first, stop):
        if follow(sampler, branching, clock, slices, work, branch(stream, tree), cap, 0, sizes[tree - stop])[0] == FULL:
            return tree
    return stop
