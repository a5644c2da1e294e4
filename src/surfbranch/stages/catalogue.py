"""The rules that compute, and the code that each stage runs."""

import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parent.parent


class Rule(NamedTuple):
    stage: str
    """The folder of its files."""
    table: str = ""
    """The final table that takes its rows. Those of `curves` that have no time go to `scalars`."""


# In the order in which data flow.
RULES = {
    "spectrum": Rule("eigenmodes"),
    "neutral": Rule("kernels"),
    "start": Rule("kernels"),
    "modes": Rule("eigenmodes", "scalars"),
    "balance": Rule("eigenmodes", "scalars"),
    "eigenvalue_map": Rule("eigenmodes", "eigenvalue_map"),
    "reactive": Rule("kernels", "kernels"),
    **dict.fromkeys(("curve", "extinction", "events", "distribution", "limits", "density"), Rule("volterra", "curves")),
    "shard": Rule("shards"),
    "trajectories": Rule("shards", "trajectories"),
    "histogram": Rule("shards", "scalars"),
    **dict.fromkeys(("merge", "round", "settled"), Rule("merge", "curves")),
    "fit": Rule("fits", "fits"),
    "tree": Rule("pictures"),
    "fields": Rule("pictures"),
    "infer": Rule("inference"),
    "optimise": Rule("design"),
    **dict.fromkeys(("critical", "sensitivities"), Rule("design", "scalars")),
}
# The stage that writes the files with fixed names.
FINAL = "final"

# The files and folders that only some stages run. All stages count as running the rest, so a new folder is safe.
ONLY_IN = {
    **dict.fromkeys(("planning", "schedulers", "study", "stages/catalogue.py"), ()),
    **dict.fromkeys(("cli.py", "loading.py", "model.py", "arguments.py", "_version.py", "_workflow"), ()),
    "stages/volterra.py": ("volterra",),
    "stages/shards.py": ("shards",),
    "stages/merge.py": ("merge",),
    "stages/fits.py": ("fits",),
    "stages/pictures.py": ("pictures",),
    "stages/searches.py": ("inference", "design"),
    "longtime": ("volterra", "shards", "fits", FINAL),
    "montecarlo": ("shards", "merge", "pictures"),
    "fits": ("fits", FINAL),
    "inverse": ("inference", "design", FINAL),
    **dict.fromkeys(("figures", "summary", "stages/final"), (FINAL,)),
}


@cache
def _file_digests() -> dict[str, bytes]:
    return {
        file.relative_to(PACKAGE).as_posix(): hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).digest()
        for file in sorted(PACKAGE.rglob("[!.]*.py"))
    }


def code_of(stage: str) -> list[str]:
    apart = tuple(f"{place}/" for place, stages in ONLY_IN.items() if stage not in stages)
    return [file for file in _file_digests() if not f"{file}/".startswith(apart)]


@cache
def code_digest(stage: str) -> str:
    return hashlib.sha256(b"".join(_file_digests()[file] for file in code_of(stage))).hexdigest()[:16]
