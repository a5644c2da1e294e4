"""Advancing a population whose lives all have one law and end in two children or none.

A particle is then no more than the time of its birth. Lives are drawn ahead and used up by a queue, so that
the processor overlaps them even in a small tree. A batch of them is then counted with vector instructions. Those gain
nothing in a draw: AVX2 has neither fast gathers nor a 64-bit product.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from surfbranch.arrays import Array
from surfbranch.jit import INLINED, inlined
from surfbranch.montecarlo.durations import draw
from surfbranch.montecarlo.quantiles import Quantiles, quantile
from surfbranch.montecarlo.sampler import Sampler, halted, has_packets, packet_lives
from surfbranch.montecarlo.streams import STEP, WALK, Key, branch, scrambled
from surfbranch.montecarlo.trees.clock import Clock, Workspace, census_after, signed
from surfbranch.montecarlo.trees.particles import FULL, HEADER, load, store

# Quantiles are drawn so many at a time, since most trees are tiny.
DRAWS = np.uint64(8)
# The queue is moved back to the start of its array once it has come this much farther than it is long.
REWIND = np.uint64(512)
ONE = np.uint64(1)


@intrinsic
def _rarely(context: Any, condition: Any) -> Any:
    """The condition, with a hint to lay out the code for its opposite."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = arguments[0].type
        expect = builder.module.declare_intrinsic("llvm.expect", [bit], ir.FunctionType(bit, [bit, bit]))
        return builder.call(expect, [arguments[0], bit(0)])

    return condition(condition), generate


@inlined
def _count(clock: Clock, batch: Any, boundary: np.uint64, changes: Array, count: np.uint64) -> float:
    """Add the ends of the batch to `changes`, and return the latest."""
    ends, steps, censuses = batch.ends, batch.steps, batch.censuses
    offset, most = 1 - clock.times[0] * clock.frequency, len(clock.times) - 2.0
    # Positive numbers are ordered like their bits, whose maximum the compiler vectorises.
    latest: Any = 0
    for n in range(count):
        censuses[n] = np.int32(max(min(ends[n] * clock.frequency + offset, most), 0.0))
        steps[n] = 2 * np.int64(batch.keys[n] > boundary) - 1
        latest = max(latest, np.float64(ends[n]).view(np.int64))
    for n in range(count * np.uint64(clock.frequency == 0)):
        censuses[n] = census_after(clock, max(ends[n], 0.0))
    for n in range(count):
        changes[np.uint32(censuses[n])] += steps[n]
    return np.int64(latest).view(np.float64)


def _look_up(sampler: Sampler, work: Workspace, state: Key, used: Any, due: int, limit: float) -> tuple[Key, Any]:
    batch = work.batch[0]
    for n in range(DRAWS):
        state += STEP
        batch.keys[used + n] = key = scrambled(state)
        batch.ends[used + n] = quantile(sampler.quantiles, key)
    return state, used + DRAWS


def _walk(sampler: Sampler, work: Workspace, state: Key, used: Any, due: int, limit: float) -> tuple[Key, Any]:
    batch, packet = work.batch[0], work.packet[0]
    size = min(due & ~1, len(batch.ends) - signed(used), len(packet.keys))
    for n in range(np.uint64(size)):
        packet.keys[n], packet.limits[n] = branch(state, WALK + signed(n)), limit
    packet_lives(sampler, packet, size)
    for n in range(np.uint64(size)):
        batch.ends[used + n], batch.keys[used + n] = packet.times[n], -(packet.fates[n] & 1)
    return branch(state, WALK - 1), used + np.uint64(size)


def _draw(sampler: Sampler, work: Workspace, state: Key, used: Any, due: int, limit: float) -> tuple[Key, Any]:
    """Add an even number of lives to the `used` ones of the batch, and return the next state and the new size."""
    return (_walk if has_packets(type(sampler)) else _look_up)(sampler, work, state, used, due, limit)


@overload(_draw, jit_options=INLINED, strict=False)
def _compile_draw(sampler: Any, *others: Any) -> Callable[..., tuple[Key, Any]]:
    return _walk if has_packets(sampler.instance_class) else _look_up


@inlined
def advance_binary(
    sampler: Sampler, quantiles: Quantiles | None, clock: Clock, work: Workspace, begin: int, count: int, stop: float
) -> tuple[int, float]:
    """Like `advance`. The queue lies in `parents`. A life ends in a splitting if its key is above the boundary."""
    pool, queue, batch, changes = work.pool, work.parents, work.batch[0], work.changes
    ends, keys, boundary = batch.ends, batch.keys, ONE if quantiles is None else quantiles.boundary
    rows, end, last = len(pool) // HEADER, begin + count, 0.0
    if end + count > rows:
        return FULL, last
    head, tail, key = np.uint64(0), np.uint64(0), np.uint64(0)
    for row in range(begin, begin + count):
        particle = load(sampler, pool, row)
        if particle[0] > stop:
            store(pool, end, particle)
            end += 1
        else:
            changes[census_after(clock, particle[0])] += particle[2] - 1
            last, key, queue[tail] = max(last, particle[0]), key ^ particle[1], particle[0]
            tail += np.uint64(particle[2] > 0)
    state, lives = key, 0
    while head < tail:
        if head > tail - head + REWIND:
            for n in range(tail - head):
                queue[n] = queue[head + n]
            head, tail = np.uint64(0), tail - head
        if signed(tail) + len(ends) > len(queue) or end + len(ends) > rows or halted(sampler):
            return FULL, last
        used = np.uint64(0)
        while head < tail and signed(used) < len(ends):
            # A walk is quicker in a large packet, but lives that are left over are lost.
            due = max(2 * signed(tail - head), (lives + signed(used)) // 2)
            state, drawn = _draw(sampler, work, state, used, due, clock.times[-2])
            while used < drawn and head < tail:
                birth, head = queue[head], head + ONE
                for _ in range(2):
                    time = birth + ends[used]
                    # With a branch, the place of the next write does not wait for this time, nor then the next read.
                    if _rarely(time > stop):  # type: ignore[call-arg]
                        split = np.int64(keys[used] > boundary)
                        if quantiles is not None and ends[used] == np.inf:
                            state += STEP
                            duration, split = draw(quantiles.rest, 0, scrambled(state))
                            time, keys[used] = birth + duration, np.uint64(-split)
                        if time > stop:
                            store(pool, end, (time, branch(key, end + 1), 2 * split, ()))
                            # It is counted with the others, as a death before all time, and taken off again.
                            time, keys[used], end = -1e300, 0, end + 1
                            changes[0] += 1
                    ends[used] = queue[tail] = time
                    tail, used = tail + np.uint64(keys[used] > boundary), used + ONE
        last, lives = max(last, _count(clock, batch, boundary, changes, used)), lives + signed(used)
    return end - begin - count, last
