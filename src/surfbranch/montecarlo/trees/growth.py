"""Advancing a population in time. Every estimate from whole trees is built on `advance`."""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from surfbranch.jit import INLINED, lean
from surfbranch.montecarlo.sampler import Sampler, halted, has_packets, packet_lives
from surfbranch.montecarlo.streams import branch
from surfbranch.montecarlo.trees.batches import advance_binary
from surfbranch.montecarlo.trees.clock import Clock, Workspace, census_after
from surfbranch.montecarlo.trees.particles import FULL, Branching, capacity, child, complete, load, store


def _breed(sampler: Sampler, branching: Branching, work: Workspace, count: int) -> int:
    """Draw the lives of the children of the first `count` parents, and return their number, or `FULL`."""
    born = 0
    for row in range(count):
        parent = load(sampler, work.parents, row)
        if born + parent[2] > capacity(sampler, work.children):
            return FULL
        for number in range(parent[2]):
            store(work.children, born, child(sampler, branching, parent, number))
            born += 1
    return born


@overload(_breed, jit_options=INLINED, strict=False)
def _compile_breed(sampler: Any, *others: Any) -> Callable[..., int]:
    def in_packets(sampler: Any, branching: Any, work: Any, count: Any) -> int:
        packet, children, born = work.packet[0], work.children, 0
        for row in range(count):
            birth, key, litter, place = load(sampler, work.parents, row)
            if born + litter > capacity(sampler, children):
                return FULL
            for number in range(litter):
                store(children, born, (birth, branch(key, number + 1), 0, place))
                born += 1
        for first in range(0, born, len(packet.keys)):
            size = min(born - first, len(packet.keys))
            for n in range(size):
                birth, packet.keys[n], _, _ = load(sampler, children, first + n)
                packet.limits[n] = branching.horizon - birth
            packet_lives(sampler, packet, size)
            for n in range(size):
                birth, key, _, place = load(sampler, children, first + n)
                store(children, first + n, complete(branching, birth, key, (packet.times[n], packet.fates[n], place)))
        return born

    return in_packets if has_packets(sampler.instance_class) else _breed


@lean
def _advance_keyed(
    sampler: Sampler, branching: Branching, clock: Clock, work: Workspace, begin: int, count: int, stop: float
) -> tuple[int, float]:
    """One generation is drawn at a time, so that successive lives are independent and overlap in the processor."""
    pool, parents, children, changes = work.pool, work.parents, work.children, work.changes
    generation, first, size = pool, begin, count
    end, last = begin + count, 0.0
    while size > 0:
        if end + size > capacity(sampler, pool) or halted(sampler):
            return FULL, last
        breeding = 0
        for row in range(first, first + size):
            particle = load(sampler, generation, row)
            if particle[0] > stop:
                store(pool, end, particle)
                end += 1
            else:
                changes[census_after(clock, particle[0])] += particle[2] - 1
                last = particle[0] if particle[0] > last else last
                store(parents, breeding, particle)
                breeding += particle[2] > 0
        generation, first, size = children, 0, _breed(sampler, branching, work, breeding)
    return FULL if size == FULL else end - begin - count, last


def advance(
    sampler: Sampler,
    branching: Branching,
    clock: Clock,
    work: Workspace,
    begin: int,
    count: int,
    stop: float,
    keyed: bool,
) -> tuple[int, float]:
    """Follow `count` rows of the pool from row `begin`, and all their descendants, until `stop`.

    Adds the net births before each census to `changes`, and writes the survivors to the rows that come next.
    Returns their number and, if that is 0, the time of the last death. If `keyed`, each life follows from its
    parent's alone, so that the same tree can be explored again.
    """
    return _advance_keyed(sampler, branching, clock, work, begin, count, stop)


@overload(advance, jit_options=INLINED, strict=False)
def _compile_advance(sampler: Any, *others: Any) -> Callable[..., tuple[int, float]]:
    def by_keys(
        sampler: Any, branching: Any, clock: Any, work: Any, begin: Any, count: Any, stop: Any, keyed: Any
    ) -> Any:
        return _advance_keyed(sampler, branching, clock, work, begin, count, stop)

    def either(
        sampler: Any, branching: Any, clock: Any, work: Any, begin: Any, count: Any, stop: Any, keyed: Any
    ) -> Any:
        if keyed or branching.litter != 2 or branching.decay > 0:
            return _advance_keyed(sampler, branching, clock, work, begin, count, stop)
        return advance_binary(sampler, sampler.quantiles, clock, work, begin, count, stop)

    return either if "quantiles" in sampler.fields else by_keys
