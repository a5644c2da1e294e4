"""Removing the intermediate files that a study no longer uses."""

import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from surfbranch.errors import InputError, SurfbranchError
from surfbranch.planning.folder import Folder
from surfbranch.planning.plan import Plan
from surfbranch.planning.simulations import round_error
from surfbranch.stages.catalogue import RULES
from surfbranch.stages.job import CACHE, LOGS, SETTINGS

# With those that only earlier releases wrote.
FOLDERS = {*(rule.stage for rule in RULES.values()), SETTINGS, LOGS, CACHE, "jobs", "current", "meshes", "observations"}
# Files that surfbranch named have a hash in their path. Any other is the user's, wherever it lies.
_OURS = re.compile(
    r".*-[0-9a-f]{12,16}(/\w+)?(\.arrays)?\.(parquet|json|log|vtu|parquet\.lock)"
    r"|(meshes|observations)/[0-9a-f]{16,}\.\w+|current/summary\.findings"
)


def _unused(plan: Plan, root: Path) -> Iterator[Path]:
    for run in plan.targeted.values():
        # This plans the rounds, as far as they have been run.
        with suppress(OSError, SurfbranchError):
            run.last_round(lambda merge: round_error(root / merge.file))
    used = {name for job in plan.jobs for name in (*job.outputs, job.log)}
    used |= {f"{SETTINGS}/{name}.json" for name in plan.chunks.settings}
    keys = {point.key for point in plan.points}
    for path in (path for folder in sorted(FOLDERS) for path in sorted((root / folder).rglob("*"))):
        name = path.relative_to(root).as_posix()
        cached = name.startswith(CACHE) and not keys.isdisjoint(re.findall("[0-9a-f]{12}", name))
        if _OURS.fullmatch(name) and name not in used and not cached and path.is_file():
            yield path


def clean(plan: Plan, dry: bool) -> list[str]:
    """Return what to tell the user. The final tables and figures stay, whichever study they are from."""
    root = plan.study.output
    if not (root / LOGS).is_dir():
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
        with suppress(OSError):
            for parent in path.relative_to(root).parents[:-1]:
                (root / parent).rmdir()
    shutil.rmtree(folder.prepared, ignore_errors=True)
    return [f"Removed {amount} from {root}."]
