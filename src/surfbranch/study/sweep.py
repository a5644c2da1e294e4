"""A sweep over numeric keys of the model: one variant of it for each combination of values."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from surfbranch.errors import InputError

MOST_VARIANTS = 2000
# Keys that the checked settings leave out when they have their default value.
_OPTIONAL = ("qa", "factor")


def _steps(key: str) -> list[str]:
    steps = re.split(r"[.\[]", key.strip().replace("]", ""))
    steps[0] = steps[0].lower()
    return steps if steps[0] in ("domain", "diffusivity", "decay") else ["domain", *steps]


def _assign(model: dict[str, Any], key: str, value: float) -> None:
    *path, last = _steps(key)
    holder: Any = model
    try:
        for step in path:
            holder = holder[int(step) if isinstance(holder, list) else step]
        where = int(last) if isinstance(holder, list) else last
        if (last in _OPTIONAL and "kind" in holder) or isinstance(holder[where], float):
            holder[where] = value
            return
    except (KeyError, IndexError, TypeError, ValueError):
        pass
    raise InputError(
        f'sweep: "{key}" is not a numeric key of the model; use diffusivity, decay, or a path such as domain.qa'
    )


def variants(model: Mapping[str, Any], sweep: Mapping[str, list[float]]) -> Iterator[tuple[dict[str, float], Any]]:
    """Yield the swept values, by their full keys, and the model with them put in."""
    keys = {".".join(_steps(key)): key for key in sweep}
    if len(keys) < len(sweep):
        raise InputError("sweep: duplicate key; two entries name the same number")
    if (count := math.prod(map(len, sweep.values()))) > MOST_VARIANTS:
        raise InputError(f"sweep: its {count:,} combinations exceed the limit of {MOST_VARIANTS:,}")
    for values in itertools.product(*(sweep[keys[name]] for name in sorted(keys))):
        variant, swept = deepcopy(dict(model)), dict(zip(sorted(keys), values, strict=True))
        for name, value in swept.items():
            _assign(variant, keys[name], value)
        yield swept, variant
