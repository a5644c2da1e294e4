"""All the jobs of a study."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from surfbranch.domains.domain import SAMPLERS
from surfbranch.errors import InputError
from surfbranch.geometry.shape import has_two_rates
from surfbranch.location import WORKFLOW
from surfbranch.planning.cases import Case, Location, SweepPoint, plan_domains, plan_starts
from surfbranch.planning.chunks import CHUNK_SECONDS, Chunk, Chunks, Task, check_task_count, cut
from surfbranch.planning.costs import SECONDS, SECONDS_PER_INPUT
from surfbranch.planning.figures import Figure, plan_figures
from surfbranch.planning.questions import plan_critical, plan_design, plan_inference, plan_sensitivities
from surfbranch.planning.simulations import Run
from surfbranch.stages.catalogue import FINAL, RULES, code_digest
from surfbranch.stages.job import LOGS, digest
from surfbranch.study.study import CheckedStudy
from surfbranch.study.writing import study_text

# Keys that change no row of the curves, scalars and fits.
APART = {"output", "figures", "csv", "infer", "optimise"}
# Keys that the tables' metadata hold only where they are used.
OPTIONAL = {"parameters", "critical", "sensitivities"}
# Results for each rate and start, by which a study that is far too large is refused before it is planned.
LEAST_RESULTS = 3
# Analytic geometries, and starts in them, take milliseconds, so several share their chunks. A new one repeats the work
# of those that it joins, so none do if a model draws more trees than this, by sampler.
MOST_DOMAINS, MOST_STARTS = 16, 8
CHEAP_TREES = {"renewal": 500_000, "walk": 10_000}


class Final(NamedTuple):
    """A job that writes files with fixed names. Its `inputs` are those besides the study."""

    rule: str
    inputs: list[str]
    outputs: list[str]
    seconds: float

    @property
    def log(self) -> str:
        return f"{LOGS}/{self.rule}.log"


def check_folder(folder: Path, place: str, cure: str) -> None:
    if found := re.search(r"<[a-z][a-z0-9_]*>", str(folder)):
        raise InputError(f"{place}: Snakemake would take {found[0]} in {folder} for a path variable; {cure}")


class Plan:
    """`targeted` are the simulations with a target error, by the name of their last round."""

    def __init__(self, study: CheckedStudy) -> None:
        cure = "leave out its < and >" if study.settings.output else "rename the study's file, or give an `output`"
        check_folder(study.output, f"{study.path}, output", cure)
        check_task_count(LEAST_RESULTS * len(study.rates) * sum(len(variant.starts) for variant in study.variants))
        self.study, self.chunks, settings = study, Chunks(), study.settings
        simulation = settings.monte_carlo
        self._samplers = {name: sampler for name in SAMPLERS if (sampler := getattr(simulation, name, None))}
        self.runs: list[Run] = []
        self.points = [SweepPoint(self.chunks, study, variant) for variant in study.variants]
        self.cases = [Case(point, rate) for point in self.points for rate in study.rates]
        locations = dict(self._locations())
        # The tasks that give the rows of the tables, in their order.
        self.listed = [task for case in self.cases for task in self._tasks(case, locations)]
        domains = {case.point: location.domains for (case, _), location in locations.items()}
        self.listed += [task for key in settings.critical for task in plan_critical(self.cases, key, domains)]
        for key, point in product(settings.sensitivities, self.points):
            self.listed += plan_sensitivities(point, key, domains[point])
        first, wanted = self.points[0], settings.figures.eigenvalue_map
        # With a flow or a membrane, its thousands of eigenvalues would cost more than the rest of a study.
        cheap = first.domain.analytic and not (first.model.flow or first.domain.shape.has_membrane)
        if cheap and has_two_rates(first.domain.shape) if wanted is None else wanted:
            self.listed.append(first.eigenvalue_map())
        self.searches = dict(self._searches())
        for rule in list(RULES)[: list(RULES).index("settled")]:
            self.chunks.close(rule)
        self.targeted = {run.settle(): run for run in self.runs if run.sampler.target_error}
        for rule in ("fit", "critical", "sensitivities"):
            self.chunks.close(rule)
        present = {RULES[task.chunk.rule].table for task in self.listed}
        self.tables = ["curves", "scalars", "fits"]
        self.tables += [name for name in ("kernels", "trajectories", "eigenvalue_map") if name in present]
        self.figures = plan_figures(self.cases, self.tables, self.searches) if settings.figures.draw else []
        self.chunks.close("tree")
        self.chunks.close("fields")

    def _locations(self) -> Iterator[tuple[tuple[Case, str], Location]]:
        """For each model and start."""
        dear = any(s.target_error or s.shards * s.trees_per_shard > CHEAP_TREES[n] for n, s in self._samplers.items())
        shared, of_geometry = self.points[0].domain.analytic and not dear, defaultdict(list)
        for case in self.cases:
            of_geometry[case.point.key].append(case)
        for keys in cut(sorted(of_geometry), str, MOST_DOMAINS if shared else 1):
            cases = [case for key in keys for case in of_geometry[key]]
            points = list(dict.fromkeys(case.point for case in cases))
            domains = plan_domains(points)
            for labels in cut(list(points[0].variant.starts), digest, MOST_STARTS if shared else 1):
                starts = plan_starts(points, labels, domains)
                for block in cut(cases, lambda case: digest(case.given), CHUNK_SECONDS / SECONDS["fit"] / len(labels)):
                    location = Location(domains, starts, (block[0], labels[0]))
                    yield from (((case, label), location) for case in block for label in labels)

    def _tasks(self, case: Case, locations: dict[tuple[Case, str], Location]) -> Iterator[Task]:
        settings, starts = case.settings, list(case.point.variant.starts)
        yield from case.numbers(locations[case, starts[0]].domains)
        for start in starts:
            location = locations[case, start]
            results, merges = list(case.results(start, location)), []
            yield from (task for _, task in results)
            for name, sampler in self._samplers.items():
                assert settings.monte_carlo
                self.runs.append(run := Run(case, start, location, name, sampler, settings.monte_carlo.seed))
                merges.append(run.result())
                if sampler.trajectories:
                    yield run.trajectories()
                if settings.limit_laws and "supercritical" in case.regimes:
                    yield run.histogram()
            needs = {"solved": [task for rule, task in results if rule == "curve"], "simulated": merges}
            fit = Task({"label": f"{case.label}, {start}", "given": case.given}, memory=500, needs=needs)
            yield from (*merges, self.chunks.queue("fit", fit, location.block))

    def _searches(self) -> Iterator[tuple[str, Task]]:
        """Each by the name of its stage, which is also that of its figure."""
        study, settings = self.study, self.study.settings
        if settings.sweep and (settings.infer or settings.optimise):
            self.points.append(SweepPoint(self.chunks, study, study.unswept))
        if settings.infer:
            yield "inference", plan_inference(self.points[-1], settings.infer)
        if settings.optimise:
            yield "design", plan_design(self.points[-1], settings.optimise)

    def _table_files(self, *names: str) -> list[str]:
        return [f"{name}{suffix}" for name in names for suffix in (".parquet", ".csv")[: 1 + self.study.settings.csv]]

    @cached_property
    def _listed_files(self) -> dict[str, int]:
        return {file: n for n, file in enumerate(dict.fromkeys(task.chunk.file for task in self.listed))}

    @cached_property
    def _answers(self) -> dict[str, str]:
        """The chunk of each search, by the table that it gives."""
        return {"estimates" if n == "inference" else "optimum": task.chunk.file for n, task in self.searches.items()}

    @cached_property
    def finals(self) -> dict[str, Final]:
        """By rule."""
        chunks, gathering, asked = list(self._listed_files), SECONDS_PER_INPUT * len(self.listed), self.study.settings
        tables, judged = [f"{name}.parquet" for name in self.tables], [*chunks, *self._answers.values()]
        finals = [Final("tables", chunks, self._table_files(*self.tables), gathering)]
        for name, file in self._answers.items():
            profile = name == "optimum" and not (asked.optimise and asked.optimise.over)
            finals.append(Final(name, [file], self._table_files(name, *["absorber"] * profile), 0.0))
        finals.append(Final("summary", tables + judged, [*self._table_files("agreement"), "summary.txt"], gathering))
        for name, drawing, picture, _ in self.figures:
            files = [f"figures/{name}.{ending}" for ending in ("pdf", "png", "vtu")[: 2 + (drawing == "maps")]]
            finals.append(
                Final(f"figure_{name}", picture.chunk.outputs if picture else tables, files, SECONDS["figure"])
            )
        shown = [f"figures/{figure.name}.png" for figure in self.figures]
        maps = [figure.picture.chunk.file for figure in self.figures if figure.picture and figure.drawing == "maps"]
        finals.append(Final("page", tables + judged + shown + maps, ["summary.html"], gathering))
        return {final.rule: final for final in finals}

    @property
    def jobs(self) -> list[Chunk | Final]:
        return [*self.chunks.values(), *self.finals.values()]

    @property
    def warnings(self) -> list[str]:
        of_shapes = (text for variant in self.study.variants for text in variant.shape.warnings)
        return list(dict.fromkeys([*self.study.warnings, *of_shapes]))

    def record(self) -> dict[str, Any]:
        """settings/study.json: all that the final files depend on."""
        study, settings, files = self.study, self.study.settings, self._listed_files
        recorded = settings.model_dump(
            exclude=APART | {key for key in OPTIONAL if not getattr(settings, key)}, exclude_none=True
        )
        return {
            "stage": FINAL,
            "code": code_digest(FINAL),
            "study": recorded | {"starts": sorted(set(settings.starts)), "offspring": dict(study.base.offspring)},
            "text": study_text(study),
            "swept": list(study.variants[0].swept),
            "catalysed": study.variants[0].shape.catalysed,
            "warnings": self.warnings,
            "csv": settings.csv,
            "dpi": settings.figures.dpi,
            "chunks": list(files),
            "rows": [(RULES[task.chunk.rule].table, files[task.chunk.file], task.number) for task in self.listed],
            "answers": self._answers,
            "figures": {figure.name: _recorded(figure) for figure in self.figures},
        }


def _recorded(figure: Figure) -> dict[str, Any]:
    chunk = figure.picture and figure.picture.chunk
    return {
        "drawing": figure.drawing,
        "options": figure.options,
        "picture": chunk and chunk.file,
        "export": chunk and chunk.outputs[0],
        "caption": (WORKFLOW / f"workflow/report/{figure.drawing}.rst").read_text(encoding="utf-8"),
    }
