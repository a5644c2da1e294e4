"""Rates from data, the best design, critical values and sensitivities."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from surfbranch.accuracy.results import Result
from surfbranch.inverse.answer import Answer, unanswered
from surfbranch.inverse.critical import critical_result
from surfbranch.inverse.family import KEPT, Family
from surfbranch.inverse.runs import Runs
from surfbranch.inverse.sensitivities import GEOMETRIES, sensitivity_result
from surfbranch.stages.job import Job, Task, for_each_task
from surfbranch.stages.physics import Physics
from surfbranch.tables.chunks import Outcome
from surfbranch.tables.layout import SCALARS, solved_rows, with_columns
from surfbranch.tables.refusals import refusals


def _family(job: Job, task: Task, kept: int = KEPT) -> Family:
    physics = Physics(job, task, bulk=True)
    return Family(physics.model, task.get("founders", ""), physics.known, kept)


def _outcome(answer: Answer) -> Outcome:
    return Outcome(arrays=answer.arrays, facts={"rows": answer.rows, **answer.facts})


@for_each_task
def infer(job: Job, task: Task) -> Outcome:
    from surfbranch.inverse import inference

    runs, free = Runs.restore(job.files[task["data"]]), task["free"]
    try:
        return _outcome(inference.infer(_family(job, task), runs, free, job.say))
    except inference.Impossible as error:
        cure = "Check that run, the start and the offspring law, or begin from a better guess."
        return _outcome(unanswered(free, "impossible", str(error), cure))


@for_each_task
def optimise(job: Job, task: Task) -> Outcome:
    from surfbranch.inverse import design

    return _outcome(design.optimise(_family(job, task), task["asked"], job.say))


def _scalars(found: Iterable[tuple[Result, Mapping[str, Any], Mapping[str, float]]]) -> Outcome:
    """Each result has its columns of rates, and the values that tell its model from the others."""
    tables, refused = [], []
    for result, rates, given in found:
        swept = {key: value for key, value in given.items() if key not in ("ratio", "qc")}
        tables.append(with_columns(solved_rows(SCALARS, [result], **rates), swept))
        refused += [refusal._replace(given=given) for refusal in refusals([result])]
    return Outcome(pa.concat_tables(tables), facts={"refusals": refused})


@for_each_task
def critical(job: Job, task: Task) -> Outcome:
    """The task's `models` differ only in the number that is sought, so they share its value. Their ratios differ."""
    result = critical_result(family := _family(job, task), task["key"], task["bounds"])
    rates = family.own.rates if len(task["models"]) == 1 else family.model.rate
    return _scalars((result, rates, given) for given in task["models"])


@for_each_task
def sensitivities(job: Job, task: Task) -> Outcome:
    family, key, swept = _family(job, task, GEOMETRIES), task["key"], task["swept"]
    members = [(family.at_rate(rate), swept | rate) for rate in task["rates"]]
    found = [(sensitivity_result(one, key, critical=False), one.own.rates, given) for one, given in members]
    if task["first"] and family.breeds:
        found.insert(0, (sensitivity_result(members[0][0], key, critical=True), {}, swept))
    return _scalars(found)
