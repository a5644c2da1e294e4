"""What a simulation is asked for."""

from dataclasses import dataclass

from surfbranch.montecarlo.estimates.statistics import Column

MOST_TREES = 10**15
MOST_THRESHOLD = 10**6


@dataclass(frozen=True)
class Request:
    """Each list is sorted and has no repeats."""

    generating: tuple[float, ...] = ()
    probabilities: tuple[int, ...] = ()
    moments: tuple[int, ...] = (1, 2)
    thresholds: tuple[int, ...] = ()
    walls: tuple[str, ...] = ()

    @property
    def columns(self) -> list[Column]:
        return [
            ("survival", None),
            ("extinction_density", None),
            *(("generating", s) for s in self.generating),
            *(("probability", k) for k in self.probabilities),
            *(("moment", k) for k in self.moments),
            *((f"events:{wall}", None) for wall in self.walls),
            *(("passage", n) for n in self.thresholds),
        ]

    @property
    def values_of_s(self) -> list[float]:
        """The s of each column that is scored as 1 - s^N. Q_0 is one of them."""
        return [*self.generating, *(0.0 for k in self.probabilities if k == 0)]
