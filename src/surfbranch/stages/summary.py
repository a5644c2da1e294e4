"""The agreement table, and the findings of a study: as the text that ends a run, and for its page."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from surfbranch.digits import magnified, rate_errors, rounded, with_error
from surfbranch.stages.findings import (
    AGREES,
    DISAGREES,
    FLAGS,
    UNCHECKED,
    Alert,
    Cause,
    Findings,
    Table,
    counted,
    model_name,
)
from surfbranch.stages.job import Job
from surfbranch.stages.publishing import FINDINGS, publish_table, publishing
from surfbranch.stages.refusal_report import Entry, read_refusals, refusal_alerts
from surfbranch.stages.summary_text import summary_text
from surfbranch.tables.files import opened, write_text
from surfbranch.tables.layout import AGREEMENT, column_of, records

REFUSED_OUTCOME = "In the tables they are NaN, with the note `refused`."
MOST_TOTALS = 7
# By how the name of a comparison ends.
CURES = {
    "vs solver": "Cure: another monte_carlo.seed tells chance from bias. If it stays, halve the walk's "
    "catalytic_layer, or leave out solver.step.",
    "vs theory": "Cure: raise times.max, since the long-time law may not hold yet.",
}


class Model(NamedTuple):
    """`given` holds the swept values and the rate. Each comparison is that of the worst of the model's starts.

    `errors` are those of the `values` and of qc_crit, with what `pixels`, an image's geometry_error, adds to them.
    """

    given: dict[str, float]
    values: dict[str, Any]
    qc_crit: float | None
    comparisons: list[dict[str, Any]]
    errors: Mapping[str, float] = MappingProxyType({})
    pixels: float = 0.0


class Miss(NamedTuple):
    """A simulation that ended above its target error."""

    model: dict[str, float]
    excess: float
    text: str


def _worst_start(verdicts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    worst = max(verdicts, key=lambda verdict: verdict["worst"] if verdict["points"] else -1)
    return worst | {"points": sum(verdict["points"] for verdict in verdicts)}


def _models(job: Job) -> Iterator[Model]:
    fits = iter(job.inputs("fits"))
    for path, (given, starts) in zip(job.inputs("modes"), job.settings["models"], strict=True):
        table, facts = job.read_rows(path)
        rows = {row["quantity"]: row for row in table.to_pylist()}
        own = rows["lambda0"]
        values = {"ratio": own["ratio"], "qc": own["qc"], "regime": facts["regime"], "lambda0": own["value"]}
        values = values if job.settings["catalysed"] else {"lambda0": own["value"]}
        verdicts = zip(*(job.read_facts(next(fits))["agreement"] for _ in range(starts)), strict=True)
        critical, pixels = (rows.get(name, {}).get("value") for name in ("qc_crit", "geometry_error"))
        numbers = {name: (rows[name]["value"], rows[name]["error"]) for name in rows}
        errors = rate_errors(numbers, own["ratio"], own["qc"], "ratio" in given, pixels or 0.0)
        yield Model(given, values, critical, list(map(_worst_start, verdicts)), errors, pixels or 0.0)


def _misses(job: Job) -> Iterator[Miss]:
    for path, (model, sampler, start, target) in zip(job.inputs("targets"), job.settings["targets"], strict=True):
        facts = job.read_facts(path)
        if facts["error"] > target:
            text = (
                f"{sampler} at {model_name(model)}, start {start}: the relative error is {facts['error']:.2g} "
                f"after {facts['trees']:,} trees, not {target:g}"
            )
            yield Miss(model, facts["error"] / target, text)


def _remarks(job: Job) -> Iterator[str]:
    yield from job.settings["warnings"]
    pixels = [one for path in job.inputs("modes") for one in job.read_facts(path)["pixels"]]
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


def _worst_first(cases: list[tuple[float, str]], cure: str) -> Cause:
    lines = [line for _, line in sorted(cases, key=lambda case: -case[0])]
    return Cause(lines, f"The worst of {len(lines):,}: {lines[0]}", cure)


def _disagreement_alerts(models: Sequence[Model]) -> list[Alert]:
    cases: dict[str, list[tuple[float, str]]] = {}
    for model in models:
        for one in (one for one in model.comparisons if one["verdict"] == DISAGREES):
            line = f"{one['comparison']} differ by {one['worst']:.1f} errors at {model_name(model.given)}"
            cure = CURES[one["comparison"].partition(" ")[2]]
            cases.setdefault(cure, []).append((one["worst"] / one["limit"], f"{line}: {one['where']}"))
    heading = f"DISAGREEMENT in {counted(sum(map(len, cases.values())), 'comparison')}."
    return [Alert(heading, [_worst_first(cases[cure], cure) for cure in cases])] if cases else []


def _target_alerts(misses: Sequence[Miss]) -> list[Alert]:
    if not misses:
        return []
    cause = _worst_first([(miss.excess, miss.text) for miss in misses], "Cure: raise max_shards.")
    return [Alert(f"TARGET MISSED by {counted(len(misses), 'simulation')}.", [cause])]


def _cell(value: float | str | None, error: float = 0.0, missing: str = "-") -> str:
    return missing if value is None else value if isinstance(value, str) else rounded(value, error)


def _deviation(worst: float) -> str:
    return f"{worst:.1f}" if worst < 1e4 else f"{worst:.2g}"


def _tally(words: Sequence[str]) -> str:
    return ", ".join(f"{count:,} {word}" for word, count in Counter(words).items())


def _range(values: Sequence[tuple[float, float]]) -> str:
    """Of values with their errors."""
    return " to ".join(dict.fromkeys(rounded(*end) for end in (min(values), max(values))))


def _totals(job: Job, models: Sequence[Model]) -> dict[str, str]:
    """What ordinary first passage asks for, over all models and starts."""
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
    return {label: _range(found[label]) for label in list(found)[:MOST_TOTALS]}


def _headline(models: Sequence[Model], totals: Mapping[str, str]) -> dict[str, str]:
    regimes = [model.values.get("regime", "without a catalyst") or "of unknown regime" for model in models]
    headline = {"Models": _tally(regimes), **totals}
    rates = [(model.qc_crit, model.errors.get("qc_crit", 0.0)) for model in models]
    if finite := [(rate, error) for rate, error in rates if rate is not None and math.isfinite(rate)]:
        headline["Critical rate qc_crit"] = _range(finite)
    if percents := [(float(f"{100 * model.pixels:.2g}"), 0.0) for model in models if model.pixels]:
        headline["Pixels' geometry_error"] = f"{_range(percents)}%"
    verdicts = Counter(one["verdict"] for model in models for one in model.comparisons)
    made = verdicts["agree"] + verdicts[DISAGREES]
    return headline | {"Comparisons": f"{verdicts['agree']:,} of {made:,} agree" if made else "none could be made"}


def _comparison_row(verdicts: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    made = [one for one in verdicts if one["points"]]
    return {
        "comparison": verdicts[0]["comparison"],
        **{word: f"{sum(one['verdict'].lower() == word for one in made):,}" for word in ("agree", "disagree")},
        "worst": _deviation(max(one["worst"] for one in made)) if made else "-",
        "limit": _deviation(verdicts[0]["limit"]),
        "not compared": _tally([one["verdict"] for one in verdicts if not one["points"]]) or "-",
    }


def _columns(rows: Sequence[Mapping[str, str]]) -> Table:
    return {heading: [row[heading] for row in rows] for heading in rows[0]}


def _model_rows(models: Sequence[Model], misses: Sequence[Miss], refused: Sequence[Entry]) -> Iterator[dict[str, str]]:
    troubled = [{tuple(item.model.items()) for item in items} for items in (misses, refused)]
    for model in models:
        verdicts = {one["verdict"] for one in model.comparisons}
        raised = [DISAGREES in verdicts, *(tuple(model.given.items()) in some for some in troubled)]
        flags = " ".join(flag for flag, up in zip(FLAGS, raised, strict=True) if up)
        cells = {
            key: _cell(value, model.errors.get(key, 0.0), "refused" if key == "lambda0" else "-")
            for key, value in model.values.items()
        }
        if "regime" in cells and 0 < abs(model.values["lambda0"] or 0) < model.errors.get("lambda0", 0.0):
            cells["regime"] += "?"
        yield cells | {"checks": flags or (AGREES if "agree" in verdicts else UNCHECKED)}


def _deviation_cell(verdict: Mapping[str, Any]) -> str:
    if not verdict["points"]:
        return str(verdict["verdict"])
    return _deviation(verdict["worst"]) + f" {DISAGREES}" * (verdict["verdict"] == DISAGREES)


def findings(
    models: Sequence[Model],
    swept: Sequence[str],
    misses: Sequence[Miss],
    refused: Sequence[Entry],
    remarks: list[str],
    totals: Mapping[str, str] = MappingProxyType({}),
) -> Findings:
    values = _columns([{key: _cell(model.given[key]) for key in swept} for model in models])
    return Findings(
        _headline(models, totals),
        {key: cells for key, cells in values.items() if len(set(cells)) > 1},
        _columns(list(_model_rows(models, misses, refused))),
        _columns([{one["comparison"]: _deviation_cell(one) for one in model.comparisons} for model in models]),
        _columns(list(map(_comparison_row, zip(*(model.comparisons for model in models), strict=True)))),
        remarks,
        [*_disagreement_alerts(models), *_target_alerts(misses), *refusal_alerts(refused, REFUSED_OUTCOME)],
    )


def _with_answers(found: Findings, job: Job, pixels: float) -> Findings:
    """What the searches found comes first. Their errors know nothing of an image's pixels."""
    headline, causes = dict[str, str](), []
    for facts in map(job.read_facts, job.inputs("answers")):
        headline |= facts["headline"]
        for name, value, error, *_ in facts["rows"]:
            for label in (f"Best {name}", f"Fitted {name}"):
                if label in headline and 0 < error < pixels * abs(value):
                    headline[label] = f"{with_error(value, pixels * abs(value))}, for the pixels"
        causes += [Cause([text], text, cure) for text, cure in facts["warnings"]]
    alerts = [Alert(f"CAUTION on {counted(len(causes), 'result')} of the search.", causes)] if causes else []
    return found._replace(headline=headline | found.headline, alerts=alerts + found.alerts)


def summary(job: Job) -> None:
    models, swept = list(_models(job)), job.settings["swept"]
    troubles = list(_misses(job)), list(read_refusals(job)), list(_remarks(job))
    found = findings(models, swept, *troubles, _totals(job, models))
    found = _with_answers(found, job, max(model.pixels for model in models))
    rows = [model.given | model.values | one for model in models for one in model.comparisons]
    table = records(AGREEMENT, rows)
    for key in swept:
        table = table.append_column(key, column_of([row[key] for row in rows], len(rows), AGREEMENT.field("qc").type))
    with publishing(job) as files:
        publish_table(files, "agreement", table, {"settings": job.settings["study"]})
        write_text(files["summary.txt"], summary_text(found))
        write_text(job.root / FINDINGS, json.dumps(found))
