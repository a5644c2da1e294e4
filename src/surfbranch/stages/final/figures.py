"""Figures. A job only draws, so a figure setting recomputes nothing."""

import shutil
from collections.abc import Callable
from functools import partial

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
from surfbranch.tables.files import atomic
from surfbranch.theory.quantities import TABLE

_DRAWINGS: tuple[Callable[..., Figure], ...] = (
    domain.domain,
    maps.maps,
    inference.inference,
    design.design,
    realisations.realisations,
    rates.eigenvalue_map,
    rates.control,
    curves.mean,
    curves.second_moment,
    curves.higher_moments,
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
DRAWINGS |= {one.figure: partial(curves.against_time, quantity=one.name) for one in TABLE if one.figure}


def draw(job: Job) -> Figure:
    """From the arrays of a picture if it has one, and otherwise from the final tables."""
    figure = job.settings["figures"][job.outputs[0].stem]
    drawing = DRAWINGS[figure["drawing"]]
    if figure["picture"]:
        picture = job.stored(figure["picture"])
        return drawing(picture.arrays(), picture.facts, **figure["options"])
    return drawing(Results(job.root), **figure["options"])


def figure(job: Job) -> None:
    pdf, png, *exports = job.outputs
    with styled():
        save(draw(job), [pdf, png], job.settings["dpi"])
    for export in exports:
        with atomic(export) as temporary:
            shutil.copyfile(job.root / job.settings["figures"][pdf.stem]["export"], temporary)
