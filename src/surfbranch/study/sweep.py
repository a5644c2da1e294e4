"""A sweep over numeric keys of the model: one variant of it for each combination of values."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from surfbranch.domains.family import assigned, full_key
from surfbranch.errors import InputError

MOST_VARIANTS = 2000


def variants(model: Mapping[str, Any], sweep: Mapping[str, list[float]]) -> Iterator[tuple[dict[str, float], Any]]:
    """Yield the swept values, by their full keys, and the model with them put in."""
    keys = {full_key(key): key for key in sweep}
    if len(keys) < len(sweep):
        raise InputError("duplicate key; two entries name the same number")
    if (count := math.prod(map(len, sweep.values()))) > MOST_VARIANTS:
        raise InputError(f"its {count:,} combinations exceed the limit of {MOST_VARIANTS:,}")
    for values in itertools.product(*(sweep[keys[name]] for name in sorted(keys))):
        swept = dict(zip(sorted(keys), values, strict=True))
        yield swept, assigned(model, {keys[name]: value for name, value in swept.items()})
