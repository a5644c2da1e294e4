"""The refusals of a whole study, in a few lines: for each cause what it cost, and then its cure."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from surfbranch.domains.domain import SAMPLERS
from surfbranch.summary.findings import Alert, Cause, counted
from surfbranch.tables.refusals import Refusal

MOST_NAMES = 6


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


def _values(entries: Iterable[Entry]) -> int:
    return sum(entry.refusal.values for entry in entries)


def _line(entries: Sequence[Entry]) -> str:
    keys = dict.fromkeys(key for entry in entries for key in entry.model)
    where = [_span(key, [entry.model[key] for entry in entries if key in entry.model]) for key in keys]
    if (models := len({tuple(entry.model.items()) for entry in entries})) > 1:
        where.insert(0, f"{models:,} models")
    if starts := _listed(entry.start for entry in entries if entry.start):
        where.append(f"start {starts}")
    if times := [time for entry in entries for time in entry.refusal.times]:
        where.append(_span("t", times))
    where += [counted(_values(entries), "value")] * (entries[0].refusal.quantity not in SAMPLERS)
    return f"{_listed(entry.refusal.quantity for entry in entries)} ({', '.join(where)})"


def _explained(members: Sequence[tuple[Entry, str]]) -> Cause:
    cases: dict[str, list[Entry]] = {}
    for entry, _ in members:
        cases.setdefault(str(entry[:2]), []).append(entry)
    reason = max(members, key=lambda member: member[0].refusal.values)[1]
    alike = len({_cause(other) for _, other in members}) == 1
    why = f"Why: {_cause(reason)}" if alike else f"Why, for one of them: {reason}"
    return Cause(list(map(_line, cases.values())), _line([entry for entry, _ in members]), why)


def _alerts(entries: Sequence[Entry], heading: str) -> list[Alert]:
    """Reasons that differ only in their numbers are one cause. The cause that cost the most comes first."""
    causes: dict[str, list[tuple[Entry, str]]] = {}
    for entry in entries:
        for reason in entry.refusal.reasons:
            causes.setdefault(re.sub(r"\d[\d.,]*(e[-+]?\d+)?|\binf\b", "", _cause(reason)), []).append((entry, reason))
    ranked = sorted(causes.values(), key=lambda members: -_values(entry for entry, _ in members))
    return [Alert(heading, list(map(_explained, ranked)))] if entries else []


def refusal_alerts(entries: Sequence[Entry], outcome: str) -> list[Alert]:
    """`outcome` says what became of the solver's values."""
    solved, simulated = ([one for one in entries if (one.refusal.quantity in SAMPLERS) == kind] for kind in (0, 1))
    return [
        *_alerts(solved, f"REFUSED by the solver: {counted(_values(solved), 'value')}. {outcome}"),
        *_alerts(simulated, f"REFUSED by a sampler: {counted(len(simulated), 'simulation')}. They have no rows."),
    ]
