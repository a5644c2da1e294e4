"""The merge of a simulation's shards."""

from functools import reduce

import numpy as np

from surfbranch.montecarlo.estimates.statistics import Means, Sums, means
from surfbranch.stages.job import Job, Task, for_each_task
from surfbranch.tables.chunks import Outcome
from surfbranch.tables.layout import CURVES, joined, simulated_rows
from surfbranch.theory.quantities import Column

TARGETED = (("survival", None), ("moment", 1))


def _worst_relative_error(result: Means, columns: list[Column]) -> float:
    """Over all times, for survival and the mean."""
    chosen = [number for number, column in enumerate(columns) if column in TARGETED]
    value, error, reliable = (array[:, chosen] for array in result[:3])
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.where(error == 0, 0.0, error / value)
    # An early survival probability within a few trees of 1 is unreliable, yet precise: allow for ten times its error.
    return float(np.nanmax(np.where(reliable, relative, 10 * relative)))


@for_each_task
def merge(job: Job, task: Task) -> Outcome:
    """The estimates as rows, and as arrays the batches from which the fits take their errors."""
    first = job.stored(*task["shards"][0])
    if refusal := first.facts.get("refusal"):
        nothing = {"sampler": first.task["sampler"], "trees": 0, "error": 0.0, "columns": []}
        return Outcome(joined(CURVES, []), facts=nothing | {"refusals": [refusal]})
    sums = reduce(Sums.merge, (Sums(**job.stored(*place).arrays()) for place in task["shards"]))
    columns: list[Column] = [(quantity, index) for quantity, index in first.facts["columns"]]
    times, sampler = np.array(first.task["times"]), first.task["sampler"]
    result = means(sums, columns, times)
    facts = {"sampler": sampler, "trees": int(sums.trees.sum()), "error": _worst_relative_error(result, columns)}
    errors = np.where(result.reliable, result.error, np.nan)
    batches = {"batches": result.batches, "trees": sums.trees[sums.trees > 0], "errors": errors}
    table = simulated_rows(result, columns, times, method=sampler, **first.facts["labels"])
    return Outcome(table, batches, facts | {"columns": columns})
