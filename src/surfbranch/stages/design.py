"""The best design."""

from surfbranch.inverse import design
from surfbranch.stages.answers import family_of, store
from surfbranch.stages.job import Job


def optimise(job: Job) -> None:
    store(job, design.optimise(family_of(job), job.settings["asked"], job.say))
