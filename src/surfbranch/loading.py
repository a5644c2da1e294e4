"""A study in Python."""

import sys
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surfbranch.errors import InputError, InputWarning
from surfbranch.study.reading import UNNAMED, read_file
from surfbranch.study.study import CheckedStudy

if TYPE_CHECKING:
    import pandas

    from surfbranch.inverse.answer import Answer
    from surfbranch.model import Model

STAGES = ("eigenmodes", "kernels", "volterra", "shards", "merge", "fits")


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _frame(answer: "Answer", name: str) -> "pandas.DataFrame":
    for text, cure in answer.facts["warnings"]:
        warnings.warn(f"{text}. {cure}", InputWarning, stacklevel=3)
    frame = answer.table(name).to_pandas()
    frame.attrs.update(answer.told)
    if "qa" in answer.arrays:
        frame.attrs["absorber"] = answer.table("absorber").to_pydict()
    return frame


class Study(CheckedStudy):
    """`load` makes one. These methods and `output` are its public face."""

    def model(self, ratio: float | None = None, qc: float | None = None) -> "Model":
        """The study's model, unswept, at one catalytic rate. A study that has a single rate needs no argument."""
        from surfbranch.model import Model

        rate = self.rates[0] if ratio is None and qc is None and len(self.rates) == 1 else {"ratio": ratio, "qc": qc}
        return Model(self.base.domain, **self.base.arguments | rate)

    def infer(self) -> "pandas.DataFrame":
        """The estimates of the study's section `infer`, in a table laid out like estimates.parquet."""
        from surfbranch.inverse.inference import infer

        if not (self.settings.infer and self.runs):
            raise InputError(f"{self.path}: has no section `infer`, such as {{data: runs.csv, free: [qc]}}")
        return _frame(infer(self._family(), self.runs, self.settings.infer.free, _say), "estimates")

    def optimise(self) -> "pandas.DataFrame":
        """The optimum of the study's section `optimise`, in a table laid out like optimum.parquet."""
        from surfbranch.inverse.design import optimise

        if not (asked := self.settings.optimise):
            raise InputError(
                f"{self.path}: has no section `optimise`, such as {{maximise: qc_crit, absorption_budget: 5}}"
            )
        return _frame(optimise(self._family(), asked.model_dump(), _say), "optimum")

    def files(self, stage: str) -> list[str]:
        """The Parquet files that the workflow writes for one stage of this study, as inputs for a rule of your own."""
        from surfbranch.planning.plan import Plan

        if stage not in STAGES:
            raise InputError(f"{stage!r} is not a stage; choose one of {', '.join(STAGES)}")
        return [str(self.output / chunk.file) for chunk in Plan(self).chunks.of_stage(stage)]


def load(path: str | PathLike[str] | Mapping[str, Any]) -> Study:
    """Read and check a study: a file, or a mapping with the same keys."""
    return Study(path, UNNAMED) if isinstance(path, Mapping) else Study(read_file(Path(path)), Path(path))
