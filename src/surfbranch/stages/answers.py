"""What the two searches share: their models, their file, and its publication as tables."""

from pathlib import Path

from surfbranch.domains.family import Family
from surfbranch.inverse.answer import Answer, Row
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.stages.publishing import publish_table, publishing
from surfbranch.tables.arrays import write_arrays


def family_of(job: Job) -> Family:
    physics, settings = Physics(job, bulk=True), job.settings
    return Family(physics.domain, settings, settings.get("formulas", ()), physics.offspring, settings.get("start", ""))


def store(job: Job, answer: Answer) -> None:
    write_arrays(job.outputs[0], answer.arrays, job.facts(rows=answer.rows, **answer.facts))


def answer(job: Job) -> None:
    arrays, facts = job.read_arrays(job.inputs("answer")[0])
    found = Answer(list(map(Row._make, facts["rows"])), arrays, facts)
    with publishing(job) as files:
        for name in dict.fromkeys(Path(file).stem for file in files):
            publish_table(files, name, found.table(name), {"settings": facts["settings"], **found.told})
