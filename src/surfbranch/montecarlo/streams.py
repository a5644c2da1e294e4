"""Random numbers by hashing.

Each particle has a 64-bit key, made from its parent's, and all that happens to it follows from that key. A tree is
therefore a fixed object: it is the same in any shard or thread, and can be explored again in another order.
"""

import hashlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from surfbranch.jit import inlined

Key = np.uint64
GOLDEN = np.uint64(0x9E3779B97F4A7C15)

# Branches 1 to 255 of a key are its children. The others are drawn for these purposes.
DECAY, LITTER, SPINE, THINNING, CENSUS, WALK = (1 << n for n in range(20, 26))
CLONE = 1 << 40
# The constants of the generator wyrand.
STEP, TWIST = np.uint64(0xA0761D6478BD642F), np.uint64(0xE7037ED1A0B428DB)


@inlined
def branch(key: Key, number: int) -> Key:
    """An independent key, by the SplitMix64 generator."""
    z = key + np.uint64(number) * GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@intrinsic
def _folded_product(context: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in arguments))
        return builder.trunc(builder.xor(product, builder.lshr(product, wide(64))), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@inlined
def scrambled(state: Key) -> Key:
    """The key for a state that rises in steps of `STEP`, at half the cost of `branch`."""
    return _folded_product(state, state ^ TWIST)  # type: ignore[call-arg]


@inlined
def uniform(key: Key) -> float:
    """The leading bits of a key as a number strictly between 0 and 1."""
    return (np.int64(key >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def spare(key: Key) -> float:
    """The last 32 bits of a key as a number between -1/2 and 1/2, which is independent of a `draw` from that key."""
    return (np.int32(key) + 0.5) * 2.0**-32


def stream_key(*labels: object) -> Key:
    """The key from which the trees of one simulation descend."""
    return np.uint64(int.from_bytes(hashlib.sha256(repr(labels).encode()).digest()[:8], "little"))
