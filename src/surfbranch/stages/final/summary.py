"""The agreement table, and the findings of a study: as the text that ends a run, and as its page."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from surfbranch.digits import magnified, rate_errors
from surfbranch.stages.final.tables import listed, publish
from surfbranch.stages.job import Job, Stored
from surfbranch.summary.findings import Findings, model_name
from surfbranch.summary.judging import Miss, Model, findings, span, with_answers, worst_start
from surfbranch.summary.page import page_text
from surfbranch.summary.refusals import Entry, refusal_alerts
from surfbranch.summary.text import summary_text
from surfbranch.tables.files import opened, write_text
from surfbranch.tables.layout import AGREEMENT, records, with_columns
from surfbranch.tables.refusals import Refusal

MOST_TOTALS = 7
ASKED = {"critical": "Critical ", "d_qc_crit": "d qc_crit / d ", "d_lambda0": "d lambda0 / d "}


def _having(job: Job, fact: str) -> Iterator[Stored]:
    return (stored for _, stored in listed(job) if fact in stored.facts)


def _asked(job: Job) -> dict[frozenset[Any], dict[str, tuple[float | None, float]]]:
    """The critical values and sensitivities, by the swept values and the rate, which d_qc_crit does not have."""
    found: dict[frozenset[Any], dict[str, tuple[float | None, float]]] = defaultdict(dict)
    keys = [*job.settings["swept"], "ratio" if job.settings["study"].get("ratios") else "qc"]
    for stored in (stored for _, stored in listed(job) if "key" in stored.task):
        for row in stored.rows().to_pylist():
            model = frozenset((key, row[key]) for key in keys if row[key] is not None)
            found[model][row["quantity"]] = row["value"], row["error"]
    return found


def _models(job: Job) -> Iterator[Model]:
    agreements, asked = defaultdict(list), _asked(job)
    for fitted in _having(job, "agreement"):
        agreements[frozenset(fitted.task["given"].items())].append(fitted.facts["agreement"])
    for modes in _having(job, "regime"):
        rows, given = {row["quantity"]: row for row in modes.rows().to_pylist()}, modes.task["given"]
        own = rows["lambda0"]
        values = {"ratio": own["ratio"], "qc": own["qc"], "regime": modes.facts["regime"], "lambda0": own["value"]}
        values = values if job.settings["catalysed"] else {"lambda0": own["value"]}
        verdicts = zip(*agreements[frozenset(given.items())], strict=True)
        critical, pixels = (rows.get(name, {}).get("value") for name in ("qc_crit", "geometry_error"))
        numbers = {name: (rows[name]["value"], rows[name]["error"]) for name in rows}
        errors = rate_errors(numbers, own["ratio"], own["qc"], "ratio" in given, pixels or 0.0)
        variant = frozenset((key, given[key]) for key in job.settings["swept"])
        found = sorted((asked[variant] | asked[frozenset(given.items())]).items())
        yield Model(given, values, critical, list(map(worst_start, verdicts)), errors, pixels or 0.0, dict(found))


def _misses(job: Job) -> Iterator[Miss]:
    for merged in _having(job, "error"):
        task, facts = merged.task, merged.facts
        if facts["error"] > (target := task["target"] or math.inf):
            text = (
                f"{facts['sampler']} at {model_name(task['given'])}, start {task['start']}: the relative error is "
                f"{facts['error']:.2g} after {facts['trees']:,} trees, not {target:g}"
            )
            yield Miss(task["given"], facts["error"] / target, text)


def _refusals(results: Iterable[Stored]) -> list[Entry]:
    pairs = ((stored.task, Refusal(*refusal)) for stored in results for refusal in stored.facts["refusals"])
    return [Entry(task.get("given") or refusal.given or {}, task.get("start"), refusal) for task, refusal in pairs]


def _remarks(job: Job) -> Iterator[str]:
    yield from job.settings["warnings"]
    pixels = [one for modes in _having(job, "pixels") for one in modes.facts["pixels"]]
    yield from (text for _, text in sorted(pixels)[-1:])
    notes: Counter[str] = Counter()
    with opened(job.root / "curves.parquet") as (file, _):
        for batch in file.iter_batches(columns=["method", "note"], use_threads=False):
            noted = batch.drop_null().to_pydict()
            notes.update(note for method, note in zip(*noted.values(), strict=True) if method != "asymptotic")
    if beyond := notes["overflow"] + notes["underflow"]:
        yield f"{beyond:,} values are beyond the range of a double; the column `note` marks them."
    if unreliable := notes["unreliable"]:
        yield f"{unreliable:,} simulated values rest on too few trees; the column `note` marks them."


def _totals(job: Job, models: Sequence[Model]) -> dict[str, str]:
    """Critical values, sensitivities, and what ordinary first passage asks for, over all models and starts."""
    found: dict[str, list[tuple[float, float]]] = {}
    swept, pixels = job.settings["swept"], dict[tuple[float, ...], float]()
    for model in models:
        variant = tuple(model.given[key] for key in swept)
        pixels[variant] = max(pixels.get(variant, 0.0), model.pixels)
    with opened(job.root / "scalars.parquet") as (file, _):
        rows = file.read(["quantity", "index", "value", "error", "ratio", *swept], use_threads=False).to_pydict()
    for quantity, index, value, error, ratio, *own in zip(*rows.values(), strict=True):
        if value is None or math.isnan(value):
            continue
        error = max(error or 0, abs(value) * magnified(pixels[tuple(own)], ratio, "ratio" in models[0].given))
        if (quantity, index) == ("extinction_moment", 1) and not job.settings["catalysed"]:
            found.setdefault("Mean lifetime", []).append((value, error))
        elif quantity.startswith("events:"):
            found.setdefault(f"All events on {quantity.removeprefix('events:')}", []).append((value, error))
        elif (kind := quantity.partition(":"))[0] in ASKED:
            found.setdefault(ASKED[kind[0]] + kind[2], []).append((value, error))
    labels = sorted(found, key=lambda label: not label.startswith(ASKED["critical"]))
    return {label: span(found[label]) for label in labels[:MOST_TOTALS]}


def _findings(job: Job, models: Sequence[Model]) -> Findings:
    troubles = list(_misses(job)), _refusals(_having(job, "refusals")), list(_remarks(job))
    found = findings(models, job.settings["swept"], *troubles, _totals(job, models))
    answers = [job.stored(file).facts for file in job.settings["answers"].values()]
    return with_answers(found, answers, max(model.pixels for model in models))


def summary(job: Job) -> None:
    models = list(_models(job))
    rows = [model.given | model.values | one for model in models for one in model.comparisons]
    table = with_columns(records(AGREEMENT, rows), {key: [row[key] for row in rows] for key in job.settings["swept"]})
    publish(job, "agreement", table, {"settings": job.settings["study"]})
    write_text(job.root / "summary.txt", summary_text(_findings(job, models)))


def page(job: Job) -> None:
    found, figures = _findings(job, list(_models(job))), job.settings["figures"]
    # The tables do not wait for the maps, so only the page can name those that are refused.
    maps = [job.stored(figure["picture"]) for figure in figures.values() if figure["drawing"] == "maps"]
    found = found._replace(alerts=found.alerts + refusal_alerts(_refusals(maps), "The maps leave them out."))
    images = {job.root / f"figures/{name}.png": figure["caption"] for name, figure in figures.items()}
    write_text(job.outputs[0], page_text(found, images, job.settings["dpi"], job.settings["text"]))
