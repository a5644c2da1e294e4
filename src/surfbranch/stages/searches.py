"""Rates from data, and the best design."""

from surfbranch.inverse import design, inference
from surfbranch.inverse.answer import Answer, unanswered
from surfbranch.inverse.family import Family
from surfbranch.inverse.runs import Runs
from surfbranch.stages.job import Job, Task, for_each_task
from surfbranch.stages.physics import Physics
from surfbranch.tables.chunks import Outcome


def _family(job: Job, task: Task) -> Family:
    physics = Physics(job, task, bulk=True)
    return Family(physics.model, task.get("founders", ""), physics.known)


def _outcome(answer: Answer) -> Outcome:
    return Outcome(arrays=answer.arrays, facts={"rows": answer.rows, **answer.facts})


@for_each_task
def infer(job: Job, task: Task) -> Outcome:
    runs, free = Runs.restore(job.files[task["data"]]), task["free"]
    try:
        return _outcome(inference.infer(_family(job, task), runs, free, job.say))
    except inference.Impossible as error:
        cure = "Check that run, the start and the offspring law, or begin from a better guess."
        return _outcome(unanswered(free, "impossible", str(error), cure))


@for_each_task
def optimise(job: Job, task: Task) -> Outcome:
    return _outcome(design.optimise(_family(job, task), task["asked"], job.say))
