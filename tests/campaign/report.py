"""The figures of a campaign, its targets, and the values that fall short."""

import math
from collections import Counter
from typing import NamedTuple

LEAST_COVERED, LEAST_ANSWERED = 0.99, 0.95
COLUMNS = ("Values", "Dropped", "Due", "Due answered", "Beyond", "Covered", "Worst error / estimate", "CPU (s)")


class Figures(NamedTuple):
    """`answered` is a share of the due values, and `covered` one of all that were answered."""

    values: int
    dropped: int
    due: int
    answered: float
    beyond: int
    covered: float
    worst: float
    seconds: float

    def cells(self):
        formats = ("d", "d", "d", ".1%", "d", ".2%", ".2g", ".0f")
        return [format(value, spec) for value, spec in zip(self, formats, strict=True)]


def _rows(outcomes):
    return [row for outcome in outcomes for row in outcome.rows]


def _share(rows, column):
    return sum(row[column] for row in rows) / len(rows) if rows else math.nan


def figures(outcomes):
    rows = _rows(outcomes)
    due, answered = ([row for row in rows if row[column]] for column in ("due", "answered"))
    return Figures(
        len(rows),
        sum(outcome.dropped for outcome in outcomes),
        len(due),
        _share(due, "answered"),
        sum(row["beyond"] for row in rows),
        _share(answered, "covered"),
        max((row["understated"] for row in answered), default=math.nan),
        sum(outcome.seconds for outcome in outcomes),
    )


def _grouped(outcomes, key):
    groups = {}
    for outcome in outcomes:
        if outcome.rows:
            groups.setdefault(key(outcome), []).append(outcome)
    return groups


def _by_group(outcomes):
    return _grouped(outcomes, lambda outcome: outcome.rows[0]["group"])


def missed_targets(outcomes):
    """The plane, space and the radial shapes must each meet the targets, so that none hides behind another.

    A share of no values misses its target.
    """
    missed = [] if _rows(outcomes) else ["no value was judged"]
    for group, own in _by_group(outcomes).items():
        total = figures(own)
        if total.beyond:
            missed.append(f"{group}: {total.beyond} values are beyond their tolerance")
        if not total.covered >= LEAST_COVERED:
            missed.append(f"{group}: the estimate covers {total.covered:.2%} of the errors, not {LEAST_COVERED:.0%}")
        if not total.answered >= LEAST_ANSWERED:
            missed.append(f"{group}: {total.answered:.1%} of the due values are answered, not {LEAST_ANSWERED:.0%}")
    return missed


def case_line(outcome):
    cells = zip(COLUMNS, figures([outcome]).cells(), strict=True)
    text = ", ".join(f"{name.lower()} {cell}" for name, cell in cells)
    return f"{outcome.family} {outcome.number}: {outcome.description}\n    {text} + {outcome.reference_seconds:.0f}"


def table(outcomes):
    parts = _grouped(outcomes, lambda outcome: outcome.family)
    parts |= {f"All {group}": own for group, own in _by_group(outcomes).items()} | {"All": outcomes}
    lines = [["Family", *COLUMNS], ["---"] * (1 + len(COLUMNS))]
    lines += [[name, *figures(own).cells()] for name, own in parts.items()]
    return ["| " + " | ".join(line) + " |" for line in lines]


def _request(row):
    options = f"--seed {row['seed']} --families {row['family']} --cases {row['number']} --requests {row['request']}"
    return f"{options}\n    {row['model']}" + ("" if row["start"] is None else f" from {row['start']}")


def _name(row):
    return row["quantity"] + ("" if row["index"] is None else f" {row['index']}")


def _value(row):
    return _name(row) + ("" if row["t"] is None else f" at D t / w^2 = {row['scaled_t']:.2g}")


def offenders(outcomes, column, most):
    """The worst value of each request by `miss` or `understated`, where that is above 1."""
    worst = {}
    for row in sorted((row for row in _rows(outcomes) if row[column] > 1), key=lambda row: -row[column]):
        worst.setdefault(_request(row), row)
    return [
        f"{request}\n    {_value(row)}: {row['value']:.12g} +- {row['error']:.2g} {row['note']}".rstrip()
        + f" for {row['exact']:.12g}; {row['miss']:.2g} tolerances, {row['understated']:.2g} estimates"
        for request, row in list(worst.items())[:most]
    ]


def refusals(outcomes, most):
    """The due values that were refused: by quantity, by decade of time, and by request."""
    due = [row for row in _rows(outcomes) if row["due"]]
    refused, lines = [row for row in due if not row["answered"]], []

    def decade(row):
        return "no time" if row["t"] is None else f"D t / w^2 from 1e{math.floor(math.log10(row['scaled_t']))}"

    for key in (_name, decade) if refused else ():
        asked = Counter(map(key, due))
        lines.append(", ".join(f"{name}: {n} of {asked[name]}" for name, n in Counter(map(key, refused)).most_common()))
    for request, count in Counter(map(_request, refused)).most_common(most):
        values = [_value(row) for row in refused if _request(row) == request]
        lines.append(f"{request}\n    {count} refused: {'; '.join(values[:4])}{'; ...' * (count > 4)}")
    return lines


def report(outcomes, most=10):
    sections = {
        "Beyond the tolerance": offenders(outcomes, "miss", most),
        "Not covered by the estimate": offenders(outcomes, "understated", most),
        "Due, but refused": refusals(outcomes, most),
        "Targets missed": missed_targets(outcomes),
    }
    lines = table(outcomes)
    for title, section in sections.items():
        lines += ["", f"{title}:", *section] if section else []
    return "\n".join(lines)
