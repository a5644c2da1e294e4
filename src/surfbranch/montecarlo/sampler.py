"""What a sampler is: a named tuple of tables, and two compiled functions that say how one particle's life ends.

    first_life(sampler, cohort, key, limit) -> (lifetime, fate, place)
    next_life(sampler, place, key, limit) -> (lifetime, fate, place)

The first is for a founder that starts like the cohort of that number, the second for a particle born at `place`.
Time is D t. A fate is odd for a catalytic event and even for absorption, and `fate_walls` says on which wall. Bulk
decay and the number of offspring are not the sampler's business. The result depends on the key alone, except that a
sampler may give up once the lifetime exceeds `limit`. A place is a tuple of floats, shaped like the sampler's field
`place`; it is empty if all births are alike. Neither function may allocate. If it has a field `quantiles`, they are
those of every child, and lives may be drawn from them in batches.
"""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from surfbranch.jit import INLINED
from surfbranch.montecarlo.streams import Key

Sampler = Any
Place = tuple[float, ...]
Life = tuple[float, int, Place]

# The lifetime of a particle that starts on a perfectly absorbing wall: it is still counted at t = 0.
INSTANT = 1e-300

_FUNCTIONS: dict[type, tuple[Callable[..., Life], Callable[..., Life]]] = {}


def register(kind: type, first: Callable[..., Life], following: Callable[..., Life]) -> None:
    """Make two compiled functions the `first_life` and `next_life` of this named tuple class."""
    _FUNCTIONS[kind] = first, following


def first_life(sampler: Sampler, cohort: int, key: Key, limit: float) -> Life:
    return _FUNCTIONS[type(sampler)][0](sampler, cohort, key, limit)


def next_life(sampler: Sampler, place: Place, key: Key, limit: float) -> Life:
    return _FUNCTIONS[type(sampler)][1](sampler, place, key, limit)


@overload(first_life, jit_options=INLINED, strict=False)
def _compile_first_life(sampler: Any, cohort: Any, key: Any, limit: Any) -> Callable[..., Life]:
    function = _FUNCTIONS[sampler.instance_class][0]
    return lambda sampler, cohort, key, limit: function(sampler, cohort, key, limit)


@overload(next_life, jit_options=INLINED, strict=False)
def _compile_next_life(sampler: Any, place: Any, key: Any, limit: Any) -> Callable[..., Life]:
    function = _FUNCTIONS[sampler.instance_class][1]
    return lambda sampler, place, key, limit: function(sampler, place, key, limit)
