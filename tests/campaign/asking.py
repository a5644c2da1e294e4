"""Values and error estimates from a model."""

import math
from typing import NamedTuple

import numpy as np


class Answer(NamedTuple):
    value: float
    error: float
    note: str = ""


def ask(model, start, wanted):
    """An answer for each (quantity, index, t). Without a start, the quantities are lambda0 and qc_crit."""
    if start is None:
        # `Model.scalars` computes much else.
        estimates = [getattr(model._solver, quantity)() for quantity, _, _ in wanted]
        return [Answer(float(each.value), float(each.error), str(each.note)) for each in estimates]

    def indices(name):
        return sorted({index for quantity, index, _ in wanted if quantity == name})

    times = sorted({t for _, _, t in wanted})
    table = model.solve(times, start, probabilities=indices("probability"), moments=indices("moment"))
    answers = {
        (quantity, None if math.isnan(index) else index, t): Answer(value, error, note if isinstance(note, str) else "")
        for quantity, index, t, value, error, note in table[["quantity", "index", "t", "value", "error", "note"]].values
    }
    for quantity in {quantity for quantity, _, _ in wanted if quantity.startswith("events:")}:
        estimate = model._solver.curve(quantity, None, model._founders(start), np.array(times))
        answers |= {(quantity, None, t): Answer(*answer) for t, *answer in zip(times, *estimate[:3], strict=True)}
    return [answers[key] for key in wanted]
