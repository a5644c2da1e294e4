"""The sections `infer` and `optimise`: whether they suit the model."""

from collections.abc import Iterable

from surfbranch.errors import InputError
from surfbranch.inverse.axes import axis_of
from surfbranch.inverse.family import Family
from surfbranch.study.schema import Infer, Optimise, Settings


def _check_keys(place: str, keys: Iterable[str], family: Family) -> None:
    try:
        for key in keys:
            if key == "qc" and not family.domain.shape.catalysed:
                raise InputError("no wall is catalytic, so there is no qc; list other numbers, such as diffusivity")
            if key != "qc":
                family.check(key)
                if place == "free":
                    axis_of(family, key, family.value(key))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_single(settings: Settings, place: str, rate: bool, start: bool) -> None:
    if rate and len(settings.ratios or settings.qc or ()) > 1:
        raise InputError(f"{place} holds qc fixed, so the study must have a single catalytic rate")
    if start and len(set(settings.starts)) > 1:
        raise InputError(f"{place} needs the study to have a single start")


def check_infer(settings: Settings, asked: Infer, family: Family) -> None:
    _check_keys("free", asked.free, family)
    _check_single(settings, "free: this fit", "qc" not in asked.free, start=True)


def check_optimise(settings: Settings, asked: Optimise, family: Family) -> None:
    shape, name = family.domain.shape, asked.maximise or asked.minimise
    place = f"{'maximise' if asked.maximise else 'minimise'}: {name}"
    if name != "lambda0" and not family.breeds:
        raise InputError(f"{place} needs a catalytic wall, and a mean of more than one offspring")
    if asked.absorption_budget and not (shape.bounded and any(wall.kind == "absorbing" for wall in shape.summary())):
        raise InputError("absorption_budget: that takes a bounded domain with a wall of the kind `absorbing`")
    _check_keys("over", asked.over, family)
    _check_single(settings, place, name != "qc_crit", name == "survival_limit")
