"""What a sampler is: a named tuple of tables, and two compiled functions that say how one particle's life ends.

    first_life(sampler, cohort, key, limit) -> (lifetime, fate, place)
    next_life(sampler, place, key, limit) -> (lifetime, fate, place)

The first is for a founder that starts like the cohort of that number, the second for a particle born at `place`.
Time is D t. A fate is odd for a catalytic event and even for absorption, and `fate_walls` says on which wall. Bulk
decay and the number of offspring are not the sampler's business. The result depends on the key alone, except that a
sampler may give up once the lifetime exceeds `limit`. A place is a tuple of floats, shaped like the sampler's field
`place`; it is empty if all births are alike. Neither function may allocate.

If all births are alike, it has a field `quantiles` with the law of every child. If that is None, it has a third
function: `packet_lives(sampler, packet, count)` does what `next_life` does for the first `keys` and `limits` of a
`PACKET`, and writes their `times` and `fates`.

Its field `halt` is the address of a byte that another thread may set. Every loop that can be long then ends, with any
result. An array in its place would cost every call seven arguments.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from surfbranch.jit import INLINED, inlined
from surfbranch.montecarlo.streams import Key

Sampler = Any
Place = tuple[float, ...]
Life = tuple[float, int, Place]

# The lifetime of a particle that starts on a perfectly absorbing wall: it is still counted at t = 0.
INSTANT = 1e-300
# The `halt` of a sampler that no simulation has taken yet.
_UNSET = np.zeros(1, np.uint8)
NO_HALT = _UNSET.ctypes.data

# The fields after `fates` are room for the sampler.
PACKET = np.dtype(
    [
        (name, kind, 128)
        for kind, names in (
            (np.uint64, "keys"),
            (float, "limits times"),
            (np.int64, "fates layers"),
            (np.uint64, "near free"),
            (float, "radii arrivals us spans"),
        )
        for name in names.split()
    ]
)

_FUNCTIONS: dict[type, tuple[Callable[..., Any], ...]] = {}


def register(kind: type, *functions: Callable[..., Any]) -> None:
    """Make compiled functions the `first_life`, `next_life` and perhaps `packet_lives` of this named tuple class."""
    _FUNCTIONS[kind] = functions


def has_packets(kind: type) -> bool:
    return len(_FUNCTIONS[kind]) > 2


@intrinsic
def _is_set(context: Any, address: Any) -> Any:
    """An atomic load, since the compiler would move a plain one out of a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte = builder.load_atomic(builder.inttoptr(arguments[0], ir.IntType(8).as_pointer()), "monotonic", 1)
        return builder.icmp_unsigned("!=", byte, ir.IntType(8)(0))

    return types.boolean(address), generate


@inlined
def halted(sampler: Sampler) -> bool:
    return _is_set(sampler.halt)  # type: ignore[call-arg]


def packet_lives(sampler: Sampler, packet: Any, count: int) -> None:
    _FUNCTIONS[type(sampler)][2](sampler, packet, count)


def first_life(sampler: Sampler, cohort: int, key: Key, limit: float) -> Life:
    return cast(Life, _FUNCTIONS[type(sampler)][0](sampler, cohort, key, limit))


def next_life(sampler: Sampler, place: Place, key: Key, limit: float) -> Life:
    return cast(Life, _FUNCTIONS[type(sampler)][1](sampler, place, key, limit))


@overload(first_life, jit_options=INLINED, strict=False)
def _compile_first_life(sampler: Any, cohort: Any, key: Any, limit: Any) -> Callable[..., Life]:
    function = _FUNCTIONS[sampler.instance_class][0]
    return lambda sampler, cohort, key, limit: function(sampler, cohort, key, limit)


@overload(next_life, jit_options=INLINED, strict=False)
def _compile_next_life(sampler: Any, place: Any, key: Any, limit: Any) -> Callable[..., Life]:
    function = _FUNCTIONS[sampler.instance_class][1]
    return lambda sampler, place, key, limit: function(sampler, place, key, limit)


@overload(packet_lives, jit_options=INLINED, strict=False)
def _compile_packet_lives(sampler: Any, packet: Any, count: Any) -> Callable[..., None]:
    function = _FUNCTIONS[sampler.instance_class][2]
    return lambda sampler, packet, count: function(sampler, packet, count)
