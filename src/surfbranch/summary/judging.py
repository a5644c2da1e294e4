"""The findings of a study, from the results of its models."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from surfbranch.digits import rounded, with_error
from surfbranch.summary.findings import (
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
from surfbranch.summary.refusals import Entry, refusal_alerts

REFUSED_OUTCOME = "In the tables they are NaN, with the note `refused`."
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
    asked: Mapping[str, tuple[float | None, float]] = MappingProxyType({})
    """Its critical values and sensitivities, with their errors."""


class Miss(NamedTuple):
    """A simulation that ended above its target error."""

    model: dict[str, float]
    excess: float
    text: str


def worst_start(verdicts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    worst = max(verdicts, key=lambda verdict: verdict["worst"] if verdict["points"] else -1)
    return worst | {"points": sum(verdict["points"] for verdict in verdicts)}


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


def span(values: Sequence[tuple[float, float]]) -> str:
    """Of values with their errors."""
    return " to ".join(dict.fromkeys(rounded(*end) for end in (min(values), max(values))))


def _headline(models: Sequence[Model], totals: Mapping[str, str]) -> dict[str, str]:
    regimes = [model.values.get("regime", "without a catalyst") or "of unknown regime" for model in models]
    headline = {"Models": _tally(regimes), **totals}
    rates = [(model.qc_crit, model.errors.get("qc_crit", 0.0)) for model in models]
    if finite := [(rate, error) for rate, error in rates if rate is not None and math.isfinite(rate)]:
        headline["Critical rate qc_crit"] = span(finite)
    if percents := [(float(f"{100 * model.pixels:.2g}"), 0.0) for model in models if model.pixels]:
        headline["Pixels' geometry_error"] = f"{span(percents)}%"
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
        _columns([{name: _cell(*found, "refused") for name, found in model.asked.items()} for model in models]),
    )


def with_answers(found: Findings, answers: Sequence[Mapping[str, Any]], pixels: float) -> Findings:
    """What the searches found comes first. Their errors know nothing of an image's pixels."""
    headline, causes = dict[str, str](), []
    for facts in answers:
        headline |= facts["headline"]
        for name, value, error, *_ in facts["rows"]:
            for label in (f"Best {name}", f"Fitted {name}"):
                if label in headline and 0 < error < pixels * abs(value):
                    headline[label] = f"{with_error(value, pixels * abs(value))}, for the pixels"
        causes += [Cause([text], text, cure) for text, cure in facts["warnings"]]
    alerts = [Alert(f"CAUTION on {counted(len(causes), 'result')} of the search.", causes)] if causes else []
    return found._replace(headline=headline | found.headline, alerts=alerts + found.alerts)
