"""The reduced models of one shape: each is built when a request first needs it, and kept."""

import math
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from surfbranch.arrays import Array, Store
from surfbranch.errors import AccuracyError, IllConditioned, InputError, MemoryShortage
from surfbranch.fem.reduction.reduced import Reduced
from surfbranch.fem.reduction.unreduced import Unreduced
from surfbranch.fem.resolution import LAST_LEVEL, MOST_RAISES, Point, Resolution, level_for, spread_for
from surfbranch.fem.stored import StoredModel
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.general import to_unit
from surfbranch.geometry.mesh import Mesh
from surfbranch.memory import within_memory
from surfbranch.theory.medium import Demand

NEEDS_NGSOLVE = "composite and mesh shapes need NGSolve: pip install ngsolve meshio"
# By dimension: the error aimed at by default, and the estimate above which a result is then refused. The estimate
# is the error of the coarse model, and high moments and early times at a point lose a digit or two.
AIM = {2: 1e-6, 3: 1e-3}
TOLERANCE = {2: 1e-4, 3: 2e-2}
# A given tolerance is aimed below, by this factor, so that a sweep seldom needs a second model.
MARGIN = 0.5
# The accuracies of the fine and the coarse model's basis, as fractions of the aim. Each raised order divides the first.
BASIS_ACCURACY = {2: (0.2, 0.7), 3: (0.015, 0.06)}
RAISED_ACCURACY = 4.0
# A flow magnifies the errors of a basis erratically. The fine one is more accurate by the Peclet number over the first,
# and by at most the second.
MILD_PECLET, FLOW_TIGHTENING = 30.0, 4.0
# A level resolves exp(-x / d) down to a depth d of its length over this.
STEEPEST = 1.5
# A catalyst that does not make the mean grow as fast has a layer only where it ends. Its length is this over qc, and
# at most so many levels are spent on it.
RIM_LENGTH = 4.0
RIM_LEVELS = {2: 2, 3: 1}
# Without further cells, a mesh shows a point source once the root of the time is this fraction of its longest edge.
SOURCE_SPREAD = 0.2
# Under a flow, critical rates that differ by this multiple of the tolerance are not tried at a higher order.
HOPELESS = 30.0
NO_CRITICAL_RATE = (
    "the flow is so fast that the critical rate is lost in rounding; slow the flow, or give absolute rates qc, whose "
    "curves do not need it"
)
# A brief model is used only where the diffusivity factor stays above this.
EVEN = 0.25
FIRST = Resolution()


class ModelHierarchy:
    """`known` holds the discretisations, the reduced models and the starts so far, so that stages can hand them on.

    It belongs to one shape and one tolerance.
    """

    def __init__(self, shape: Composite | Mesh, tolerance: float | None, known: MutableMapping[str, Array]) -> None:
        self.shape, self._known = shape, known
        self.tolerance = tolerance or TOLERANCE[shape.dimension]
        self.aim = min(MARGIN * self.tolerance, AIM[shape.dimension])
        self._systems: dict[Resolution, list[Any]] = {}
        self._shortages: dict[Resolution, str] = {}
        self._flow, self._steklov = shape.transport.flow, cache(self._unchecked_steklov)

    def _pair(self, resolution: Resolution) -> tuple[StoredModel, StoredModel]:
        below = resolution._replace(raised=resolution.raised - 1)
        coarse = f"{below.name}/fine" if resolution.raised else f"{resolution.name}/coarse"
        return StoredModel(self._known, f"{resolution.name}/fine"), StoredModel(self._known, coarse)

    def with_modes(self, resolution: Resolution) -> tuple[StoredModel, StoredModel]:
        """The fine and the coarse model's entries, with their discretisations and lowest modes.

        Under a flow, those come from the reduced models.
        """
        if resolution != FIRST or self._flow:
            return self.with_kernels(resolution)
        pair = self._pair(resolution)
        if "steklov" not in pair[0]:
            self._build_modes(resolution)
        return pair

    def with_kernels(self, resolution: Resolution) -> tuple[StoredModel, StoredModel]:
        """The same with the reduced models, which serve every rate, decay, offspring law and start."""
        pair = self._pair(resolution := resolution._replace(whole=False))
        if any("reduced/areas" not in stored for stored in pair):
            if resolution.raised:
                self.with_kernels(resolution._replace(raised=resolution.raised - 1))
            # The stages hand on the first resolution. Any job may turn out to need another.
            if resolution != FIRST and isinstance(self._known, Store):
                self._known.provide(resolution.name, lambda: self._build_kernels(resolution))
            self._build_kernels(resolution)
        return pair

    def _build_modes(self, resolution: Resolution) -> None:
        with self._building(resolution) as building:
            request = self.shape, resolution, self.aim, self.tolerance
            self._systems[resolution] = building().build_modes(*request, self._pair(resolution))

    def _build_kernels(self, resolution: Resolution) -> None:
        pair = self._pair(resolution)
        if "steklov" not in pair[0]:
            self._build_modes(resolution)
        elif all("reduced/areas" in stored for stored in pair):
            return
        systems = self._systems.pop(resolution, [])
        with self._building(resolution) as building:
            for stored, accuracy in zip(pair, BASIS_ACCURACY[self.shape.dimension], strict=True):
                if "reduced/areas" not in stored:
                    accuracy /= RAISED_ACCURACY**resolution.raised
                    if self._flow and stored is pair[0]:
                        accuracy /= np.clip(self._flow.speed * self.shape.size / MILD_PECLET, 1, FLOW_TIGHTENING)
                    building().build_reduced(
                        self.shape, accuracy, stored, systems.pop(0) if systems else None, resolution.brief
                    )

    @contextmanager
    def _building(self, resolution: Resolution) -> Iterator[Callable[[], ModuleType]]:
        """A failure is kept like a result, so that it is not paid for twice. A lack of memory is not handed on."""
        stored = self._pair(resolution)[0]
        if "refusal" in stored:
            raise AccuracyError(stored["refusal"].tobytes().decode())
        if resolution in self._shortages:
            raise MemoryShortage(self._shortages[resolution])
        try:
            with within_memory():
                yield lambda: needing_ngsolve("building")
        except MemoryShortage as error:
            self._shortages[resolution] = str(error)
            raise
        except AccuracyError as error:
            stored["refusal"] = np.frombuffer(str(error).encode(), np.uint8)
            raise

    def steklov(self, resolution: Resolution, coarse: bool, p: float) -> float:
        if self._flow and not self.disagreement(resolution, p) <= self.tolerance:
            raise IllConditioned(NO_CRITICAL_RATE)
        return self._steklov(resolution, coarse, p)

    def _unchecked_steklov(self, resolution: Resolution, coarse: bool, p: float) -> float:
        if p == 0 and not (resolution.whole and self.shape.absorbs):
            return float(self.with_modes(resolution)[coarse]["steklov"][0])
        return self.model(resolution, coarse).steklov(p)

    def model(self, resolution: Resolution, coarse: bool) -> Reduced | Unreduced:
        stored = self.with_kernels(resolution)[coarse]
        if resolution.whole and not self.has_whole(resolution):
            raise AccuracyError("the flow needs the unreduced finite elements, which would be too many; slow it")
        return stored.load("whole", Unreduced) if resolution.whole else stored.load("reduced", Reduced)

    def has_whole(self, resolution: Resolution) -> bool:
        return all("whole/speed" in stored for stored in self.with_kernels(resolution))

    def _length(self, level: int) -> float:
        return float(self.with_modes(Resolution(level))[0]["length"][0])

    def _level(self, length: float) -> int:
        return level_for(self._length(0), self.shape.dimension, length)

    def _rate_level(self, rate: float, level: int, last: int) -> int:
        """From `level` on, the first that resolves the principal mode at this rate, or one beyond the `last`.

        That mode falls like exp(-k x) if the rate is the Steklov eigenvalue at k^2, which grows at most like k.
        """
        if self._flow:
            # A flow can put the Steklov eigenvalue far from k, though not the depth of the layer.
            return max(level, self._level(STEEPEST / rate)) if rate > 0 else level
        while level <= last and rate > self._steklov(Resolution(level), False, 0.0):
            steepest = STEEPEST / self._length(level)
            if rate <= (resolved := self._steklov(Resolution(level), False, steepest**2)):
                break
            level = max(level + 1, self._level(STEEPEST / steepest * resolved / rate))
        return level

    def resolution_for(self, demand: Demand) -> Resolution:
        (qc, slope, decay), time = demand.reaction, demand.time
        if landscape := self.shape.landscape:
            time, decay = time * landscape.slowest, decay / landscape.slowest
        if (early := self._level(math.sqrt(time))) > LAST_LEVEL:
            raise AccuracyError("the time is too early for the finite elements; leave it out, or simulate it")
        if (level := self._level(STEEPEST / math.sqrt(decay)) if decay else 0) > LAST_LEVEL:
            raise AccuracyError("the decay length is too short for the finite elements; lower decay, or simulate")
        if (level := self._rate_level(slope, level, LAST_LEVEL)) > LAST_LEVEL:
            raise AccuracyError("qc makes a boundary layer too thin for the finite elements; lower it, or simulate")
        rims = RIM_LEVELS[self.shape.dimension]
        level = max(level, min(rims, self._rate_level(qc / RIM_LENGTH, level, rims - 1)))
        # A brief model's shifts suit one speed of diffusion.
        even = not self._flow and (slowest := landscape.slowest if landscape else 1.0) > EVEN
        brief = even and early > level and self._level(math.sqrt(demand.until * slowest)) == early
        resolution = Resolution(max(early, level), early=early > 0 or bool(level and decay), brief=brief)
        points = [to_unit(self.shape, np.array(start)) for start in demand.starts if not isinstance(start, str)]
        resolution = resolution._replace(corners=self._corners(resolution, points))
        spread = math.sqrt(time) / self.shape.size
        if points and demand.source and spread < SOURCE_SPREAD * self.with_modes(FIRST)[0]["longest_edge"][0]:
            sources = tuple(sorted({tuple(point.tolist()) for point in points}))
            resolution = resolution._replace(sources=sources, spread=spread_for(spread))
        # Without decay or a flow, the two models were chosen to agree on the critical rate.
        return (
            self.agreeing(resolution, demand.reaction.decay)
            if decay and not (qc or brief or self._flow)
            else resolution
        )

    def agreeing(self, resolution: Resolution, p: float) -> Resolution:
        """At the order that the critical rate needs."""
        hopeless = HOPELESS * self.tolerance if self._flow else math.inf
        while resolution.raised < MOST_RAISES and self.tolerance / 2 <= self.disagreement(resolution, p) < hopeless:
            resolution = resolution._replace(raised=resolution.raised + 1)
        return resolution

    def disagreement(self, resolution: Resolution, p: float) -> float:
        fine, coarse = (self._steklov(resolution, twin, p) for twin in (False, True))
        return abs(coarse / fine - 1) if fine else 0.0

    def _corners(self, resolution: Resolution, points: list[Array]) -> tuple[Point, ...]:
        """The singular ridges that are too near a start."""
        corners = set()
        for point in points:
            stored = self.with_modes(resolution)[0]
            centres = stored["spots/centres"]
            if len(centres) and (nearness := np.linalg.norm(centres - point, axis=1) / stored["spots/radii"]).min() < 1:
                corners.add(tuple(centres[nearness.argmin()].tolist()))
        return tuple(sorted(corners))


def needing_ngsolve(module: str) -> ModuleType:
    try:
        return import_module(f"surfbranch.fem.{module}")
    except ImportError as error:
        raise InputError(f"{NEEDS_NGSOLVE} ({error})") from None
