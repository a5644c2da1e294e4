"""The loops over trees. Each returns the number of the tree that it stopped at, early if its workspace was full."""

from surfbranch.arrays import Array
from surfbranch.jit import compiled
from surfbranch.montecarlo.events import Events, score_events
from surfbranch.montecarlo.growth import Clock, Workspace
from surfbranch.montecarlo.particles import FULL, Biology
from surfbranch.montecarlo.passage import score_passages
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.splitting import Slices, score_split_tree
from surfbranch.montecarlo.streams import Key, branch
from surfbranch.montecarlo.tally import BATCHES, Questions, bank
from surfbranch.montecarlo.thinning import Thinning, follow, score_thinned_tree

Setting = tuple[Sampler, Biology, Clock, Slices, Key]


@compiled
def score_trees(
    setting: Setting,
    work: Workspace,
    first: int,
    stop: int,
    questions: Questions,
    levels: Array | None,
    thinning: Thinning | None,
    thresholds: Array | None,
    events: Events | None,
    scores: Array,
    sums: Array,
) -> int:
    """Add trees to `sums`. numba compiles only the branches whose argument is not None."""
    sampler, biology, clock, slices, stream = setting
    table = scores.reshape(len(questions.boost), -1)
    for tree in range(first, stop):
        root, reach, passed = branch(stream, tree), 0, 0
        if levels is not None:
            reach = score_split_tree(sampler, biology, clock, slices, questions, work, levels, root, table)
        if thinning is not None:
            reach = score_thinned_tree(sampler, biology, clock, slices, questions, work, thinning, root, table)
        if thresholds is not None:
            passed = score_passages(sampler, biology, clock, thresholds, work.pool, root, table)
        if events is not None and passed != FULL:
            passed = score_events(sampler, biology, clock, events, work, root, table)
        if reach == FULL or passed == FULL:
            return tree
        bank(scores, max(reach, passed) * table.shape[1], sums, tree % BATCHES)
    return stop


@compiled
def trace_trees(setting: Setting, work: Workspace, first: int, stop: int, cap: int, sizes: Array) -> int:
    """Write the size of each tree at each census to its row of `sizes`, whose last row is for tree stop - 1."""
    sampler, biology, clock, slices, stream = setting
    for tree in range(first, stop):
        if follow(sampler, biology, clock, slices, work, branch(stream, tree), cap, 0, sizes[tree - stop])[0] == FULL:
            return tree
    return stop
