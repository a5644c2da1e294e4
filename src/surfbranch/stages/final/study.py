"""The record of the study that the final files are from."""

import re

from surfbranch.location import WORKFLOW
from surfbranch.stages.job import Job
from surfbranch.tables.files import write_text

TABLES = "curves|scalars|fits|kernels|trajectories|eigenvalue_map|agreement|estimates|optimum|absorber"


def study(job: Job) -> None:
    """The final files of any other study go first, so a run that fails leaves none that is outdated."""
    drawings = "|".join(path.stem for path in WORKFLOW.glob("workflow/report/*.rst"))
    ours = re.compile(rf"({TABLES})\.(parquet|csv)|summary\.(txt|html)|figures/({drawings})(_\d+)?\.(pdf|png|vtu)")
    for path in (*job.root.glob("*.*"), *job.root.glob("figures/*")):
        if ours.fullmatch(job.name(path)):
            path.unlink(missing_ok=True)
    write_text(job.outputs[0], job.inputs[0].read_text(encoding="utf-8"))
