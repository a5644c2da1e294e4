"""From checked settings back to a study file. Two spellings of one study give the same text."""

import math
from contextlib import suppress
from typing import Any

import yaml
from pydantic import BaseModel

from surfbranch.geometry.founders import Cohort, parse_founders
from surfbranch.study.reading import decode
from surfbranch.study.schema import RateRange, TimeRange
from surfbranch.study.study import CheckedStudy

# A list of up to this many numbers is clearer than a range.
SHORT = 4
WIDTH = 100
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def _plain(value: Any) -> Any:
    """Lists, mappings, numbers and text, without the keys that are empty or off by default."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        kept = {key: entry for key, entry in value if entry or (entry is not None and entry != fields[key].default)}
        return {fields[key].alias or key: _plain(entry) for key, entry in kept.items()}
    if isinstance(value, dict):
        return {key: _plain(value[key]) for key in sorted(value)}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return "inf" if value == math.inf else value


def _ranged(values: list[float], span: type[RateRange | TimeRange]) -> Any:
    """The range that gives exactly these numbers, if there is one."""
    low, high = values[0], values[-1]
    if span is TimeRange:
        ends = [{"min": low, "max": high} if low else {"max": high}]
    else:
        ends = [{"from": low, "to": high}, {"from": high, "to": low}]
    for spacing in ({}, {"spacing": "log"}) if len(values) > SHORT else ():
        for entry in (pair | {"points": len(values)} | spacing for pair in ends):
            with suppress(ValueError):
                if span.model_validate(entry).values() == values:
                    return entry
    return _plain(values)


def _cohort(cohort: Cohort) -> Any:
    place = cohort.start
    at = place if isinstance(place, str) else place[0] if len(place) == 1 else list(place)
    if cohort.number == 1 and not cohort.poisson:
        return at
    return {"at": at, "poisson" if cohort.poisson else "count": cohort.number}


def _start(label: str) -> Any:
    cohorts = list(map(_cohort, parse_founders(label)))
    return cohorts[0] if len(cohorts) == 1 else {"each": cohorts}


def study_text(study: CheckedStudy) -> str:
    """YAML for the same study, but for `output`, so that moving the results does not outdate it."""
    settings = study.settings
    entries = _plain(settings)
    entries.pop("output", None)
    rate = "ratios" if settings.ratios else "qc"
    entries[rate], entries["times"] = _ranged(getattr(settings, rate), RateRange), _ranged(settings.times, TimeRange)
    entries["offspring"], entries["starts"] = (
        dict(study.base.offspring),
        list(map(_start, sorted(set(settings.starts)))),
    )
    if settings.sweep:
        entries["sweep"] = {key: _ranged(settings.sweep[key], RateRange) for key in sorted(settings.sweep)}

    def dump(unicode: bool) -> str:
        return yaml.dump(
            entries, None, _Dumper, default_flow_style=None, sort_keys=False, width=WIDTH, allow_unicode=unicode
        )

    # Reading straightens curly quotes and the like, so a name that has some must escape them.
    text = dump(True)
    return text if decode(text.encode()) == text else dump(False)
