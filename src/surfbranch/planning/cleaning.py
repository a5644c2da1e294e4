"""Removing the intermediate files that a study no longer uses."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from surfbranch.errors import InputError, SurfbranchError
from surfbranch.planning.blocks import Blocks
from surfbranch.planning.cases import MESHES
from surfbranch.planning.folder import Folder
from surfbranch.planning.plan import Plan
from surfbranch.planning.questions import DATA
from surfbranch.planning.simulations import round_error
from surfbranch.stages.catalogue import KINDS
from surfbranch.stages.job import LOGS, ORDERS

# Files that surfbranch named. Any other is the user's, wherever it lies.
_OURS = re.compile(
    rf"\.?(?P<name>(?P<kind>{'|'.join(KINDS)}|finer)(-.*)?-(?P<hash>[0-9a-f]{{16}}))"
    r"(\.arrays)?\.(parquet|json|log|vtu|parquet\.lock)"
)
_COPY = re.compile(r"[0-9a-f]{16,}\.\w+")


def _unused(plan: Plan, root: Path) -> Iterator[Path]:
    for run in plan.targeted.values():
        # This plans the rounds, as far as they have been run.
        with suppress(OSError, SurfbranchError):
            run.last_round(lambda merge: round_error(root, merge))
    names = {*plan.book, *(block.name for block in Blocks(plan.book, root, 1).values() if block.done)}
    domains = {site.spectrum.name.rpartition("-")[2] for site in plan.sites}
    published = {KINDS[order.kind].stage for order in plan.finals} | {KINDS["figure"].stage}
    for folder in sorted({kind.stage for kind in KINDS.values()} - published | {ORDERS, LOGS}):
        for path in sorted((root / folder).glob("*")):
            if found := _OURS.fullmatch(path.name):
                used = found["hash"] in domains if found["kind"] == "finer" else found["name"] in names
                if not used and path.is_file():
                    yield path
    kept = {root / name for site in plan.sites for name in site.files}
    copies = (path for folder in (MESHES, DATA) for path in (root / folder).glob("*"))
    yield from (path for path in copies if _COPY.fullmatch(path.name) and path not in kept)


def clean(plan: Plan, dry: bool) -> list[str]:
    """Return what to tell the user. The published tables and figures stay, whichever study they are from."""
    root = plan.study.output
    if not (root / ORDERS).is_dir():
        raise InputError(f"{root} holds no run; clean from the folder in which you ran the study")
    folder = Folder(plan, root)
    if not dry:
        folder.lock()
    paths = list(_unused(plan, root))
    megabytes = sum(path.stat().st_size for path in paths) / 1e6
    amount = f"{len(paths):,} unused file{'s' * (len(paths) != 1)} of {megabytes:,.1f} MB"
    if dry:
        return [*map(str, paths), f"{root} holds {amount}."]
    for path in paths:
        path.unlink()
    return [f"Removed {amount} from {root}."]
