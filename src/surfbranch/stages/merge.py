"""The merge of a simulation's shards."""

from pathlib import Path
from typing import Any

import numpy as np

from surfbranch.errors import InputError
from surfbranch.montecarlo.estimates.statistics import Column, Means, Sums, means
from surfbranch.stages.job import Job, check_origin
from surfbranch.tables.arrays import read_arrays, write_arrays
from surfbranch.tables.layout import simulated_rows

TARGETED = (("survival", None), ("moment", 1))


def add_shards(paths: list[Path]) -> tuple[Sums, dict[str, Any]]:
    """The sums of shards that cover the trees from 0 on, each once, and the facts of the last."""
    total, covered = None, 0
    owners: dict[str, Path] = {}
    for path in paths:
        arrays, facts = read_arrays(path)
        if facts.get("job") in owners:
            raise InputError(f"{path} is a duplicate of {owners[facts['job']]}; delete it and run the workflow again")
        check_origin(path, facts)
        owners[facts["job"]], sums, (first, stop) = path, Sums(**arrays), facts["trees"]
        if first != covered or sums.trees.sum() != stop - first:
            raise InputError(f"{path} is mismatched: its trees should start at {covered}; delete it and run again")
        total, covered = sums if total is None else total.merge(sums), stop
    assert total is not None
    return total, facts


def _worst_relative_error(result: Means, columns: list[Column]) -> float:
    """Over all times, for survival and the mean."""
    chosen = [number for number, column in enumerate(columns) if column in TARGETED]
    value, error, reliable = (array[:, chosen] for array in result[:3])
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.where(error == 0, 0.0, error / value)
    # An early survival probability within a few trees of 1 is unreliable, yet precise: allow for ten times its error.
    return float(np.nanmax(np.where(reliable, relative, 10 * relative)))


def merge(job: Job) -> None:
    sums, facts = add_shards(job.inputs("shards"))
    columns: list[Column] = [(quantity, index) for quantity, index in facts["columns"]]
    times, sampler = np.array(facts["settings"]["times"]), facts["settings"]["sampler"]
    result = means(sums, columns, times)
    outcome = {"sampler": sampler, "trees": int(sums.trees.sum()), "error": _worst_relative_error(result, columns)}
    errors = np.where(result.reliable, result.error, np.nan)
    batches = {"batches": result.batches, "trees": sums.trees[sums.trees > 0], "errors": errors}
    write_arrays(job.outputs[1], batches, job.facts(columns=columns, **outcome))
    job.write_rows(simulated_rows(result, columns, times, method=sampler, **facts["labels"]), **outcome)
