"""Stage 6: figures. A job only draws, so a figure setting recomputes nothing."""

import shutil
from collections.abc import Callable

from matplotlib.figure import Figure

from surfbranch.figures import (
    curves,
    design,
    distributions,
    domain,
    inference,
    limit_laws,
    maps,
    rates,
    realisations,
    sweeps,
)
from surfbranch.figures.results import Results
from surfbranch.figures.style import save, styled
from surfbranch.stages.job import Job
from surfbranch.stages.publishing import publishing
from surfbranch.tables.files import atomic

_DRAWINGS: tuple[Callable[..., Figure], ...] = (
    domain.domain,
    maps.maps,
    inference.inference,
    design.design,
    realisations.realisations,
    rates.eigenvalue_map,
    rates.control,
    curves.survival,
    curves.mean,
    curves.second_moment,
    curves.higher_moments,
    curves.extinction_density,
    curves.probabilities,
    curves.generating,
    curves.first_passage,
    curves.density,
    curves.counts,
    curves.events,
    sweeps.comparison,
    sweeps.phase_diagram,
    distributions.distribution,
    distributions.extinction_time,
    limit_laws.subcritical_law,
    limit_laws.critical_laws,
    limit_laws.supercritical_laws,
)
DRAWINGS = {drawing.__name__: drawing for drawing in _DRAWINGS}


def draw(job: Job) -> Figure:
    """From the arrays of a picture if the job has them, and otherwise from the final tables."""
    drawing = DRAWINGS[job.settings["drawing"]]
    for path in job.inputs("picture"):
        return drawing(*job.read_arrays(path), **job.settings["options"])
    return drawing(Results(job.root), **job.settings["options"])


def figure(job: Job) -> None:
    name = job.settings["figure"]
    with publishing(job) as files, styled():
        save(draw(job), [files[f"{name}.pdf"], files[f"{name}.png"]], job.settings["dpi"])
        for path in job.inputs("export"):
            with atomic(files[f"{name}.vtu"]) as temporary:
                shutil.copyfile(path, temporary)
