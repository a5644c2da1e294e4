"""All the jobs of a study."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from surfbranch.domains.domain import SAMPLERS
from surfbranch.errors import InputError
from surfbranch.geometry.shape import has_two_rates
from surfbranch.location import WORKFLOW
from surfbranch.planning.cases import Case, Site
from surfbranch.planning.figures import plan_figures
from surfbranch.planning.orders import Book, Order, check_result_count
from surfbranch.planning.questions import plan_design, plan_inference
from surfbranch.planning.simulations import Run
from surfbranch.stages.catalogue import KINDS
from surfbranch.stages.publishing import FINDINGS
from surfbranch.study.study import Study
from surfbranch.study.writing import study_text

# Keys that change no row of the curves, scalars and fits.
APART = {"output", "figures", "csv", "infer", "optimise"}
# Results for each rate and start, by which a study that is far too large is refused before it is planned.
LEAST_RESULTS = 3


class Route(NamedTuple):
    """Where the rows of a job go, and the labels that they get there."""

    order: Order
    table: str
    start: str | None
    swept: dict[str, float]


def check_folder(folder: Path, place: str, cure: str) -> None:
    if found := re.search(r"<[a-z][a-z0-9_]*>", str(folder)):
        raise InputError(f"{place}: Snakemake would take {found[0]} in {folder} for a path variable; {cure}")


class Plan:
    """`finals` are the jobs that publish results; `targeted` the simulations with a target error, by job name."""

    def __init__(self, study: Study) -> None:
        cure = "leave out its < and >" if study.settings.output else "rename the study's file, or give an `output`"
        check_folder(study.output, f"{study.path}, output", cure)
        self.study, self.book = study, Book()
        self.targeted: dict[str, Run] = {}
        self.runs: list[Run] = []
        self._routes: list[Route] = []
        self._fits: list[Order] = []
        self._targets: list[tuple[str, tuple[object, ...]]] = []
        settings = study.settings
        key, rates = ("ratio", settings.ratios) if settings.ratios else ("qc", settings.qc or [])
        check_result_count(LEAST_RESULTS * len(rates) * sum(len(variant.starts) for variant in study.variants))
        self.sites = [Site(self.book, study, variant) for variant in study.variants]
        self.cases = [Case(site, key, rate) for site in self.sites for rate in rates]
        for case in self.cases:
            self._plan_case(case)
        wanted = settings.figures.eigenvalue_map
        first = self.sites[0].domain
        if first.analytic and has_two_rates(first.shape) if wanted is None else wanted:
            self._routes.append(Route(self.sites[0].eigenvalue_map(), "eigenvalue_map", None, study.variants[0].swept))
        self._recorded = settings.model_dump(exclude=APART, exclude_none=True)
        self._recorded |= {"starts": sorted(set(settings.starts)), "offspring": study.offspring}
        self._swept = list(study.variants[0].swept)
        self.tables = self._tables()
        self.answers: dict[str, Order] = {}
        self._searches = dict(self._plan_searches())
        self.figures = plan_figures(self.book, self.cases, self.tables, self._searches) if settings.figures.draw else []
        self.summary = self._summary()
        self.page = self._page()
        self.finals = [self.tables, *self.answers.values(), self.summary, *self.figures, self.page]

    def _runs(self, case: Case, founders: str) -> Iterator[Run]:
        simulation = self.study.settings.monte_carlo
        for name in SAMPLERS if simulation else ():
            if simulation and (sampler := getattr(simulation, name)):
                yield Run(case, founders, name, sampler, simulation.seed)

    def _plan_case(self, case: Case) -> None:
        settings, variant = case.settings, case.site.variant
        self._routes.append(Route(case.modes, "scalars", None, variant.swept))
        if settings.control:
            self._routes.append(Route(case.balance(), "scalars", None, variant.swept))
        for label, founders in variant.starts.items():
            curves, merges = list(case.curves(founders)), []
            orders = [("curves", order) for order in curves] + list(case.extras(founders))
            if not set(";*") & set(founders):
                orders += [("kernels", order) for order in case.reactive(founders)]
            for run in self._runs(case, founders):
                self.runs.append(run)
                merges.append(run.result())
                if run.sampler.target_error:
                    self.targeted[merges[-1].name] = run
                    self._targets.append((merges[-1].rows, (_given(case), run.name, label, run.sampler.target_error)))
                if run.sampler.trajectories:
                    orders.append(("trajectories", run.trajectories()))
                if settings.limit_laws and "supercritical" in case.regimes:
                    orders.append(("scalars", run.histogram()))
            inputs = {
                "curves": [order.rows for order in curves],
                "simulated": [order.rows for order in merges],
                "batches": [order.arrays for order in merges],
            }
            self._fits.append(self.book.add("fit", f"{case.label}, {founders}", {}, inputs, memory=500))
            orders += [("curves", order) for order in merges] + [("fits", self._fits[-1])]
            self._routes += [Route(order, table, label, variant.swept) for table, order in orders]

    def _plan_searches(self) -> Iterator[tuple[str, Order]]:
        """Each with the name of its figure. `answers` gets the jobs that publish their tables."""
        study, settings = self.study, self.study.settings
        if not (settings.infer or settings.optimise):
            return
        if settings.sweep:
            self.sites.append(Site(self.book, study, study.unswept))
        searches = {}
        if settings.infer:
            searches["inference"] = plan_inference(self.sites[-1], settings.infer), ["estimates"]
        if asked := settings.optimise:
            searches["design"] = plan_design(self.sites[-1], asked), ["optimum", *["absorber"] * (not asked.over)]
        for figure, (order, tables) in searches.items():
            inputs = {"answer": [order.arrays]}
            self.answers[tables[0]] = self.book.add("answer", tables[0], {}, inputs, published=self._files(tables))
            yield figure, order

    def _files(self, names: list[str]) -> list[str]:
        return [f"{name}{suffix}" for name in names for suffix in (".parquet", ".csv")[: 1 + self.study.settings.csv]]

    def _tables(self) -> Order:
        present = {route.table for route in self._routes}
        optional = [name for name in ("kernels", "trajectories", "eigenvalue_map") if name in present]
        settings = {"study": self._recorded, "swept": self._swept, "routes": [route[1:] for route in self._routes]}
        inputs = {"rows": [route.order.rows for route in self._routes]}
        return self.book.add(
            "tables", "", settings, inputs, published=self._files(["curves", "scalars", "fits", *optional])
        )

    def _solved(self) -> Iterator[tuple[str, dict[str, float], str | None]]:
        """The files of the tables that may list refusals, each with its model and start."""
        for order, _, start, swept in self._routes:
            if KINDS[order.kind].refuses:
                rate = {key: order.settings[key] for key in ("ratio", "qc") if key in order.settings}
                yield order.rows, swept | rate, start

    def _summary(self) -> Order:
        solved = list(self._solved())
        settings = {
            "study": self._recorded,
            "swept": self._swept,
            "catalysed": self.study.variants[0].shape.catalysed,
            "models": [(_given(case), len(case.site.variant.starts)) for case in self.cases],
            "solved": [labels for _, *labels in solved],
            "targets": [labels for _, labels in self._targets],
            "warnings": list(dict.fromkeys(text for variant in self.study.variants for text in variant.shape.warnings)),
        }
        inputs = {
            "tables": [self.tables.rows],
            "modes": [case.modes.rows for case in self.cases],
            "fits": [order.rows for order in self._fits],
            "solved": [path for path, *_ in solved],
            "targets": [path for path, _ in self._targets],
            "answers": [order.arrays for order in self._searches.values()],
        }
        published = [*self._files(["agreement"]), "summary.txt", FINDINGS]
        return self.book.add("summary", "", settings, inputs, published=published)

    def _page(self) -> Order:
        """Nothing waits for the page, so a figure may fail or be redrawn without touching the tables or the summary."""
        maps = [order for order in self.figures if order.settings["drawing"] == "maps"]
        labels = [dict(order.settings["options"]["labels"]) for order in maps]
        captions = [WORKFLOW / f"workflow/report/{order.settings['drawing']}.rst" for order in self.figures]
        settings = {
            "study": study_text(self.study),
            "captions": [path.read_text(encoding="utf-8") for path in captions],
            "dpi": self.study.settings.figures.dpi,
            "solved": [(model, model.pop("start")) for model in labels],
        }
        inputs = {
            "receipts": [order.rows for order in (self.summary, *self.figures)],
            "findings": [FINDINGS],
            "images": [path for order in self.figures for path in order.outputs if path.endswith(".png")],
            "solved": [order.inputs["picture"][0] for order in maps],
        }
        return self.book.add("page", "", settings, inputs, published=["summary.html"])


def _given(case: Case) -> dict[str, float]:
    """What tells a model from the others."""
    return case.site.variant.swept | case.rate
