"""Stage 5: the long-time laws of one model and start, fitted to each method's curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from surfbranch.arrays import Array
from surfbranch.fits.agreement import Columns, agreement, select
from surfbranch.fits.fitting import Fit, fit_simulation, fit_solver
from surfbranch.longtime.laws import Law
from surfbranch.stages.job import ARRAYS, Job, Task, for_each_task
from surfbranch.tables.chunks import Outcome
from surfbranch.tables.layout import FITS, records

Merged = tuple[dict[str, Array], dict[str, Any]]


def _columns(table: pa.Table) -> Columns:
    """By way of lists, because `to_numpy` imports pandas, which takes as long as thirty fits."""
    kinds = {field.name: float if field.type == pa.float64() else object for field in table.schema}
    return {name: np.array(values, kinds[name]) for name, values in table.to_pydict().items()}


def _fits(law: Law, curves: Columns, merges: list[Merged]) -> Iterator[tuple[str, list[Fit]]]:
    same_index = np.isnan(curves["index"]) if law.number is None else curves["index"] == law.number
    chosen = (curves["quantity"] == law.quantity) & (curves["method"] == "solver") & same_index
    t, values, errors = (curves[name][chosen] for name in ("t", "value", "error"))
    values = 1 - values if law.complement else values
    solver_fits = fit_solver(law, t, values, errors)
    yield "solver", solver_fits
    for arrays, facts in merges:
        if [law.quantity, law.number] in facts["columns"]:
            column = facts["columns"].index([law.quantity, law.number])
            batches, noise = arrays["batches"][..., column], arrays["errors"][:, column]
            batches = 1 - batches if law.complement else batches
            yield facts["sampler"], fit_simulation(law, solver_fits, t, values, batches, arrays["trees"], noise)


@for_each_task
def fit(job: Job, task: Task) -> Outcome:
    solved = [((stored := job.stored(*place)).rows(), stored.facts) for place in task["solved"]]
    simulated = [job.stored(*place).rows() for place in task["simulated"]]
    batches = [job.stored(file.removesuffix(".parquet") + ARRAYS, number) for file, number in task["simulated"]]
    merges = [(merged.arrays(), merged.facts) for merged in batches]
    curves = _columns(pa.concat_tables([table for table, _ in solved] + simulated))
    curves = select(curves, ~np.isnan(curves["t"]))
    labels = {name: curves[name][0] for name in ("ratio", "qc", "start")}
    items = []
    for law in (Law(**law) for _, facts in solved for law in facts["laws"]):
        curve = {"quantity": law.quantity, "index": law.number, "law": law.form, **labels}
        for method, fits in _fits(law, curves, merges):
            for one in fits:
                approximations = {"amplitude": law.approximation, "constant": law.unit}
                approximation = approximations.get(one.parameter, np.nan)
                items.append({**curve, "method": method, "approximation": approximation, **one._asdict()})
    for quantity, index, reason in (failure for _, facts in solved for failure in facts["failed_laws"]):
        items.append(
            {"quantity": quantity, "index": index, "method": "solver", "note": f"no prediction: {reason}", **labels}
        )
    table = records(FITS, items)
    verdicts = agreement(curves, _columns(table), [facts["sampler"] for _, facts in merges])
    return Outcome(table, facts={"agreement": verdicts})
