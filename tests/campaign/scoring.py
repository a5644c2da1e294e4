"""Judging the answers of a case."""

import math
import sys
import time
import warnings
from typing import NamedTuple

import mpmath as mp

from campaign.asking import ask
from campaign.families import make_case
from surfbranch import Model
from surfbranch.errors import InputWarning

SMALLEST, LARGEST = sys.float_info.min, sys.float_info.max
# A reference whose own error is above this share of the tolerance cannot judge a value, which is then dropped.
SHARP = 0.25


class Verdict(NamedTuple):
    """`miss` is the true error over the tolerance, and `understated` the true error over the estimate."""

    answered: bool
    beyond: bool = False
    covered: bool = False
    miss: float = math.nan
    understated: float = math.nan


class Outcome(NamedTuple):
    """A row for each value, the number dropped, and the CPU seconds of the solver and of the references."""

    family: str
    number: int
    description: str
    rows: list[dict]
    dropped: int
    seconds: float
    reference_seconds: float


def _magnitude(truth):
    return max(abs(mp.mpf(truth.value)), mp.mpf(truth.size))


def is_sharp(truth, standard):
    return truth.error <= SHARP * standard.tolerance * _magnitude(truth) + SMALLEST


def is_due(truth, standard, physics, width):
    magnitude = _magnitude(truth)
    fits = magnitude == 0 or SMALLEST <= magnitude <= LARGEST
    return bool(fits and (truth.t is None or physics.diffusivity * truth.t >= standard.threshold * width**2))


def judge(answer, truth, standard):
    """The reference's own error is taken off the difference, so that a fault is always the solver's."""
    if answer.note == "refused":
        return Verdict(answered=False)
    exact, magnitude = mp.mpf(truth.value), _magnitude(truth)
    if answer.note in ("overflow", "underflow") or not math.isfinite(answer.value) or mp.isinf(exact):
        right = {
            "overflow": answer.value == math.inf and exact + truth.error >= LARGEST * mp.mpf(1 - standard.tolerance),
            "underflow": answer.value == 0 and abs(exact) - truth.error <= SMALLEST * (1 + standard.tolerance),
        }.get(answer.note, False)
        return Verdict(True, not right, bool(right), *[0.0 if right else math.inf] * 2)
    excess = abs(answer.value - exact) - truth.error - standard.rounding * magnitude - SMALLEST
    miss, understated = (
        0.0 if excess <= 0 else float(excess / bound) if bound > 0 else math.inf
        for bound in (standard.tolerance * magnitude, answer.error)
    )
    return Verdict(True, miss > 1, understated <= 1, miss, understated)


def run_case(seed, family, number, requests=None):
    """`requests` are the positions of those to make, by default all."""
    began = time.process_time()
    case = make_case(seed, family, number)
    made, rows, dropped, models = time.process_time(), [], 0, {}
    for position, (physics, start, truths) in enumerate(case.requests):
        if requests is not None and position not in requests:
            continue
        sharp = [truth for truth in truths if is_sharp(truth, case.standard)]
        dropped += len(truths) - len(sharp)
        if not sharp:
            continue
        if (arguments := repr(physics.arguments)) not in models:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                models = {arguments: Model(case.shape, **physics.arguments)}
        for truth, answer in zip(sharp, ask(models[arguments], start, [truth[:3] for truth in sharp]), strict=True):
            row = {"seed": seed, "family": family, "number": number, "request": position, "group": case.standard.name}
            row |= {"model": arguments, "start": start, "quantity": truth.quantity, "index": truth.index, "t": truth.t}
            row["scaled_t"] = truth.t and physics.diffusivity * truth.t / case.width**2
            row |= {"exact": float(truth.value), "exact_error": float(truth.error), "size": float(truth.size)}
            row["due"] = is_due(truth, case.standard, physics, case.width)
            rows.append(row | answer._asdict() | judge(answer, truth, case.standard)._asdict())
    return Outcome(family, number, case.description, rows, dropped, time.process_time() - made, made - began)
