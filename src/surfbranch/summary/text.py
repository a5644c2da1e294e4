"""The findings on one screen. Warnings come last, where the eye is when a run ends, and give way last."""

import textwrap
from collections.abc import Iterator

from surfbranch.summary.findings import LEGEND, Alert, Findings, Table, counted, is_text
from surfbranch.text import printable, shortened

# With the lines that a run prints around it, a summary fits 40.
LINES, WIDTH = 36, 100
MOST_CASES, MOST_CAUSES = 4, 6
# The rows of models that are worth a table, and the most that a selection of them shows.
FEWEST_MODELS, MOST_SELECTED = 3, 11
LONGEST_LABEL = 48
BAR = "!" * WIDTH


def _wrapped(text: str, first: str = "", rest: str = "", most: int | None = None) -> list[str]:
    return textwrap.TextWrapper(WIDTH, first, rest, max_lines=most, placeholder=" ...", break_on_hyphens=False).wrap(
        text
    )


def _ruled(table: Table) -> list[str]:
    columns = []
    for heading, cells in table.items():
        width, pad = max(map(len, [heading, *cells])), str.ljust if is_text(heading) else str.rjust
        columns.append([pad(heading, width), "-" * width, *(pad(cell, width) for cell in cells)])
    return [("-+-" if n == 1 else " | ").join(row).rstrip() for n, row in enumerate(zip(*columns, strict=True))]


def _selected(models: Table, most: int) -> list[int]:
    """The first model of each outcome and of each regime, and others evenly from the first to the last."""
    count = len(models["checks"])
    chosen = [models[key].index(cell) for key in ("checks", "regime") for cell in dict.fromkeys(models.get(key, ()))]
    chosen = list(dict.fromkeys(chosen))[:most]
    for points in range(most, 1, -1):
        if len(rows := {*chosen, *(round(n * (count - 1) / (points - 1)) for n in range(points))}) <= most:
            return sorted(rows)
    return sorted(chosen)


def _model_rows(found: Findings, rows: list[int]) -> list[str]:
    """Swept keys that make the table too wide get letters for headings, and then lose their columns."""
    swept, models = ({key: [cells[n] for n in rows] for key, cells in part.items()} for part in found[1:3])
    lines, notes = _ruled(swept | models), []
    keys = dict(zip("abcdefghijklmnopqrstuvwxyz", swept, strict=False))
    for kept in range(len(keys), -1, -1):
        if max(map(len, lines)) <= WIDTH:
            break
        letters = list(keys)[:kept]
        lines = _ruled({letter: swept[keys[letter]] for letter in letters} | models)
        notes = [f"{letter}: {keys[letter]}" for letter in letters]
        notes += [f"no room for {counted(len(keys) - kept, 'swept key')}"] * (kept < len(keys))
    *front, checks = models.items()
    for name, cells in found.asked.items() if not notes else ():
        front.append((name, [cells[n] for n in rows]))
        if max(map(len, wider := _ruled(swept | dict([*front, checks])))) > WIDTH:
            break
        lines = wider
    lines += _wrapped("; ".join(notes))
    if len(rows) < (count := len(found.models["checks"])):
        lines.append(f"These are {len(rows)} of {count:,} models. summary.html and agreement.parquet list them all.")
    return ["", *lines]


def _models(found: Findings, room: int) -> list[str]:
    """As many as there is room for, or nothing if that is too few."""
    count = len(found.models["checks"])
    if count < room and len(lines := _model_rows(found, list(range(count)))) <= room:
        return lines
    for most in range(min(MOST_SELECTED, count - 1), FEWEST_MODELS - 1, -1):
        if len(lines := _model_rows(found, _selected(found.models, most))) <= room:
            return lines
    return []


def _alert(alert: Alert, cases: int, causes: int) -> Iterator[str]:
    yield from _wrapped(alert.heading)
    for cause in alert.causes[:causes]:
        for case in cause.listed(cases):
            yield from _wrapped(case, "- ", "  ", most=2)
        yield from _wrapped(cause.cure, "    ", "    ")
    if len(alert.causes) > causes:
        yield f"- and {counted(len(alert.causes) - causes, 'more cause')}; summary.html gives each with its cure"


def _alerts(found: Findings, cases: int, causes: int) -> list[str]:
    lines = [line for alert in found.alerts for line in _alert(alert, cases, causes)]
    return ["", BAR, *lines, BAR] if lines else []


def _drafts(found: Findings) -> Iterator[list[str]]:
    """Ever shorter: single cases go first, then the models, the comparisons, and the causes that cost the least."""
    labels = [f"{shortened(label, LONGEST_LABEL)}: " for label in found.headline]
    width = max(map(len, labels))
    head = [f"{label:{width}}{value}" for label, value in zip(labels, found.headline.values(), strict=True)]
    remarks = [line for remark in found.remarks for line in _wrapped(remark)]
    comparisons = ["", *_ruled(found.comparisons), LEGEND, *remarks]
    for cases in (MOST_CASES, 1):
        tail = comparisons + _alerts(found, cases, MOST_CAUSES)
        if models := _models(found, LINES - len(head + tail)):
            yield head + models + tail
    yield head + tail
    for causes in range(MOST_CAUSES, 0, -1):
        yield head + _alerts(found, 1, causes)


def summary_text(found: Findings) -> str:
    for lines in _drafts(found):
        if len(lines) <= LINES:
            break
    return "\n".join(map(printable, lines)) + "\n"
