"""Rates from data."""

from surfbranch.inverse import inference
from surfbranch.inverse.answer import unanswered
from surfbranch.inverse.runs import Runs
from surfbranch.stages.answers import family_of, store
from surfbranch.stages.job import Job


def infer(job: Job) -> None:
    runs, free = Runs.restore(job.root / job.settings["data"]), job.settings["free"]
    try:
        answer = inference.infer(family_of(job), runs, free, job.say)
    except inference.Impossible as error:
        cure = "Check that run, the start and the offspring law, or begin from a better guess."
        answer = unanswered(free, "impossible", str(error), cure)
    store(job, answer)
