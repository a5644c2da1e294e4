"""Which profiles a run uses, and in which order.

Snakemake lays the workflow's profile over the user's, and passes over one that it cannot find. Of several `--profile`
options the later wins, key by key, so `surfbranch run` gives it every profile in that way, by its full path.
"""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from platformdirs import AppDirs

from surfbranch.errors import InputError
from surfbranch.location import WORKFLOW

GENERAL, SPECIFIC, VARIABLE = "--profile", "--workflow-profile", "SNAKEMAKE_PROFILE"
SHIPPED = (WORKFLOW / "profiles").resolve()
DEFAULT = SHIPPED / "default"


def _options(arguments: Sequence[str]) -> Iterator[tuple[str, str, slice]]:
    """Each option that names a profile, that name, and where they stand. Snakemake accepts abbreviations."""
    for n, word in enumerate(arguments):
        if word == "--":
            return
        start, joined, name = word.partition("=")
        for option in (GENERAL, SPECIFIC):
            if word.startswith(("--pro", "--wo")) and option.startswith(start) and (joined or arguments[n + 1 :]):
                yield option, name if joined else arguments[n + 1], slice(n, n + (1 if joined else 2))


def _holds_profile(folder: Path) -> bool:
    return any(re.fullmatch(r"(profile|config)(\.v\d+\+)?\.yaml", file.name) for file in folder.glob("*.yaml"))


def _shipped() -> list[str]:
    return sorted(folder.name for folder in SHIPPED.iterdir() if _holds_profile(folder))


def _unknown(source: str, name: str) -> InputError:
    return InputError(
        f'{source}: there is no profile "{name}"; give the path of your own, or one of {", ".join(_shipped())}'
    )


def _find(source: str, name: str) -> Path:
    """Look where Snakemake does for this option, then among ours, then where it looks for the other option."""
    folders, path = AppDirs("snakemake", "snakemake"), os.path.expanduser(name)
    general = [Path(folders.user_config_dir, path), Path(folders.site_config_dir, path)]
    specific = [Path("profiles", path)]
    first, last = (specific, general) if source == SPECIFIC else (general, specific)
    for place in (Path(path), *first, SHIPPED / path.removeprefix("profiles/"), *last):
        # A script may well be called slurm.
        if name and (_holds_profile(place) or (os.path.isfile(place) and place.name not in _shipped())):
            return place.resolve()
    raise _unknown(source, name)


def _layers(general: list[str], specific: str | None) -> list[Path]:
    """From the bottom up."""
    if "none" in general and len(general) > 1:
        raise InputError(f"{GENERAL}: none cannot be combined with other profiles")
    layers = [_find(GENERAL, name) for name in general if name != "none"]
    # Naming one of ours does not switch off the user's standing profile, which may hold the account.
    standing = os.environ.get(VARIABLE) or "none"
    if "none" not in (standing, *general) and all(layer.parent == SHIPPED for layer in layers):
        layers[:0] = [_find(VARIABLE, name.strip(" '\"")) for name in standing.strip("[]").split(",")]
    if specific == "none":
        return layers
    if specific:
        layers.append(_find(SPECIFIC, specific))
    layers = [layer for layer in layers if layer != DEFAULT]
    # Our cluster profiles are complete.
    if any(layer.parent == SHIPPED for layer in layers):
        return layers
    if not specific and (own := _find(SPECIFIC, "default")) != DEFAULT:
        layers.append(own)
    return [DEFAULT, *layers]


def with_profiles(arguments: Sequence[str]) -> list[str]:
    """Snakemake's arguments, such that the user's own profiles lie on top of our default."""
    options, rest = list(_options(arguments)), list(arguments)
    general, specific = ([name for option, name, _ in options if option == one] for one in (GENERAL, SPECIFIC))
    if "" in specific:
        raise _unknown(SPECIFIC, "")
    for _, _, where in reversed(options):
        # An option must stay here, since it may end another's list of values.
        rest[where] = [f"{SPECIFIC}=none"]
    layers = _layers(general, specific[-1] if specific else None)
    named = [f"{GENERAL}={layer}" for layer in layers] or [f"{GENERAL}=none"]
    return [*named, f"{SPECIFIC}=none", *rest]


def refuse_ignored_profile(arguments: Sequence[str], started_in: Path, snakefile: Path) -> None:
    """For plain `snakemake`, which would run the jobs on this machine."""
    for name in [name for option, name, _ in _options(arguments) if option == SPECIFIC][-1:]:
        places = started_in / name, started_in / "profiles" / name, snakefile.parent / "profiles" / name
        if name != "none" and not any(map(os.path.exists, places)):
            raise _unknown(SPECIFIC, name)
