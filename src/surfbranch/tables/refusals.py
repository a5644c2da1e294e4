"""What a job refused. It goes into the facts of the job's file, where the summary finds it."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from surfbranch.accuracy.results import Result


class Refusal(NamedTuple):
    """`times` are the first and the last of the refused values, if they have any. A reason reads "name: cause"."""

    quantity: str
    values: int
    reasons: tuple[str, ...]
    times: tuple[float, ...] = ()
    given: Mapping[str, float] | None = None
    """Its model, if its task has several."""


def refusals(results: Iterable["Result"]) -> list[Refusal]:
    found = []
    for quantity, estimate, index, t, _ in results:
        if (refused := estimate.refused.ravel()).any():
            name = quantity if index is None or np.ndim(index) else f"{quantity} {index:g}"
            times = () if t is None else (float(t[refused].min()), float(t[refused].max()))
            found.append(Refusal(name, int(refused.sum()), estimate.reasons, times))
    return found
