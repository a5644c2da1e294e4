"""The refusals of a whole study, in a few lines: for each cause what it cost, and then its cure."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from surfbranch.stages.refusals import Refusal

HEADING = "REFUSED by the solver. The tables hold NaN with the note `refused`; figures and fits leave these out."
MOST_CAUSES, MOST_CASES, MOST_NAMES = 6, 4, 6


class Entry(NamedTuple):
    """`model` holds the swept values and the rate. `start` is None for a result that has none."""

    model: Mapping[str, float]
    start: str | None
    refusal: Refusal


def _cause(reason: str) -> str:
    """A reason less the name of its result."""
    return reason.partition(": ")[2]


def _listed(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more


def _span(key: str, values: Sequence[float]) -> str:
    return f"{key} = {min(values):g}" + (f" to {max(values):g}" if max(values) > min(values) else "")


def _line(entries: Sequence[Entry]) -> str:
    keys = dict.fromkeys(key for entry in entries for key in entry.model)
    where = [_span(key, [entry.model[key] for entry in entries if key in entry.model]) for key in keys]
    if (models := len({tuple(entry.model.items()) for entry in entries})) > 1:
        where.insert(0, f"{models:,} models")
    if starts := _listed(entry.start for entry in entries if entry.start):
        where.append(f"start {starts}")
    if times := [time for entry in entries for time in entry.refusal.times]:
        where.append(_span("t", times))
    count = sum(entry.refusal.values for entry in entries)
    where.append(f"{count:,} values" if count > 1 else "1 value")
    return f"{_listed(entry.refusal.quantity for entry in entries)} ({', '.join(where)})"


def refusal_lines(entries: Iterable[Entry]) -> Iterator[str]:
    """Reasons that differ only in their numbers are one cause. Many models and starts of a cause share a line."""
    causes: dict[str, list[tuple[Entry, str]]] = {}
    for entry in entries:
        for reason in entry.refusal.reasons:
            causes.setdefault(re.sub(r"\d[\d.,]*(e[-+]?\d+)?|\binf\b", "", _cause(reason)), []).append((entry, reason))
    if causes:
        yield HEADING
    for members in list(causes.values())[:MOST_CAUSES]:
        cases: dict[str, list[Entry]] = {}
        for entry, _ in members:
            cases.setdefault(str(entry[:2]), []).append(entry)
        groups = list(cases.values()) if len(cases) <= MOST_CASES else [[entry for entry, _ in members]]
        yield from (f"- {_line(group)}" for group in groups)
        reason = max(members, key=lambda member: member[0].refusal.values)[1]
        alike = len({_cause(other) for _, other in members}) == 1
        yield f"    Why: {_cause(reason)}" if alike else f"    Why, for one of them: {reason}"
    if len(causes) > MOST_CAUSES:
        yield f"- and others, for {len(causes) - MOST_CAUSES} more reasons"
