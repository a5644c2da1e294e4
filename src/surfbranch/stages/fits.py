"""Stage 5: the long-time laws of one model and start, fitted to each method's curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from surfbranch.arrays import Array
from surfbranch.fits.agreement import agreement
from surfbranch.fits.fitting import Fit, fit_simulation, fit_solver
from surfbranch.longtime.laws import Law
from surfbranch.stages.job import Job
from surfbranch.tables.layout import FITS, records

Merged = tuple[dict[str, Array], dict[str, Any]]


def _fits(law: Law, curves: pd.DataFrame, merges: list[Merged]) -> Iterator[tuple[str, list[Fit]]]:
    same_index = curves["index"].isna() if law.number is None else curves["index"] == law.number
    solved = curves[(curves["quantity"] == law.quantity) & (curves["method"] == "solver") & same_index]
    t, values, errors = (solved[name].to_numpy() for name in ("t", "value", "error"))
    values = 1 - values if law.complement else values
    solver_fits = fit_solver(law, t, values, errors)
    yield "solver", solver_fits
    for arrays, facts in merges:
        if [law.quantity, law.number] in facts["columns"]:
            column = facts["columns"].index([law.quantity, law.number])
            batches, noise = arrays["batches"][..., column], arrays["errors"][:, column]
            batches = 1 - batches if law.complement else batches
            yield facts["sampler"], fit_simulation(law, solver_fits, t, values, batches, arrays["trees"], noise)


def fit(job: Job) -> None:
    solved = [job.read_rows(path) for path in job.inputs("curves")]
    simulated = [job.read_rows(path)[0] for path in job.inputs("simulated")]
    merges = [job.read_arrays(path) for path in job.inputs("batches")]
    curves = pa.concat_tables([table for table, _ in solved] + simulated).to_pandas().dropna(subset="t")
    labels = curves.iloc[0][["ratio", "qc", "start"]].to_dict()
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
    verdicts = agreement(curves, table.to_pandas(), [facts["sampler"] for _, facts in merges])
    job.write_rows(table, agreement=verdicts.to_dict("records"))
