"""The command `surfbranch`."""

import argparse
import json
import os
import shutil
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from surfbranch._version import __version__
from surfbranch.errors import InputError, InputWarning, SurfbranchError, describe
from surfbranch.location import SNAKEFILE, WORKFLOW
from surfbranch.planning import STUDY_VARIABLE
from surfbranch.text import printable


def _examples() -> dict[str, Path]:
    return {"paper": WORKFLOW / "config.yaml"} | {p.stem: p for p in sorted(WORKFLOW.glob("workflow/examples/*.yaml"))}


def _init(example: str, target: Path | None) -> None:
    examples = _examples()
    if example not in examples:
        raise InputError(f'there is no example "{example}"; choose one of {", ".join(examples)}')
    source, target = examples[example], target or Path("study.yaml")
    beside = filter(Path.exists, map(source.with_suffix, (".msh", ".csv")))
    copies = {source: target} | {file: target.with_name(file.name) for file in beside}
    for original, copy in copies.items():
        if copy.exists() and (copy == target or copy.read_bytes() != original.read_bytes()):
            raise InputError(f"{copy} already exists; move it, or name another file with --to")
    for original, copy in copies.items():
        shutil.copyfile(original, copy)
    print(f"Wrote {target}. Edit it, then: surfbranch check {target}; surfbranch run {target}")


def _init_from(file: Path, target: Path | None) -> None:
    from surfbranch.study.survey import study_from

    if (target := target or Path("study.yaml")).exists():
        raise InputError(f"{target} already exists; move it, or name another file with --to")
    target.write_text(study_from(file, target), encoding="utf-8")
    print(f"Wrote {target}. Set the kinds of its walls, then: surfbranch check {target} --picture walls.png")


def _check(study: Path, picture: Path | None) -> None:
    from surfbranch.loading import load
    from surfbranch.planning.plan import Plan
    from surfbranch.planning.preview import preview

    for line in preview(Plan(load(study)), picture):
        print(printable(line), flush=True)


def _clean(study: Path, dry: bool) -> None:
    from surfbranch.loading import load
    from surfbranch.planning.cleaning import clean
    from surfbranch.planning.plan import Plan

    print(*clean(Plan(load(study)), dry), sep="\n")


def _run(study: Path, arguments: list[str]) -> None:
    """Become Snakemake. A profile that ships with surfbranch may be given by its name."""
    from surfbranch.schedulers.profiles import with_profiles

    command = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, *with_profiles(arguments)]
    os.execve(sys.executable, command, os.environ | {STUDY_VARIABLE: str(study.absolute())})


def _schema() -> None:
    from surfbranch.study.schema import Settings

    print(json.dumps(Settings.model_json_schema(), indent=1))


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="surfbranch", description="Statistics of surface-mediated branching.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="compute a study")
    run.add_argument("study", type=Path)
    run.add_argument("arguments", nargs=argparse.REMAINDER, help="passed on to snakemake")
    init = commands.add_parser("init", help="write a commented study to start from")
    source = init.add_mutually_exclusive_group()
    source.add_argument("example", nargs="?", help=f"one of {', '.join(_examples())} (default: basic)")
    source.add_argument("--from", dest="file", type=Path, help="a mesh, surface, solid or label image to study")
    init.add_argument("--to", type=Path, help="the file to write (default: study.yaml)")
    check = commands.add_parser("check", help="validate a study, and print its walls, critical rate and rough cost")
    check.add_argument("study", type=Path)
    check.add_argument("--picture", type=Path, metavar="FILE", help="draw the walls first, as PNG, PDF or SVG")
    clean = commands.add_parser("clean", help="remove the intermediate files that a study no longer uses")
    clean.add_argument("study", type=Path)
    clean.add_argument("-n", "--dry-run", action="store_true", help="list them, and remove nothing")
    commands.add_parser("schema", help="print the JSON schema of a study, for editors")
    given = parser.parse_args(argv)
    # The commands print these in their own words.
    warnings.simplefilter("ignore", InputWarning)
    try:
        if given.command == "run":
            _run(given.study, given.arguments)
        elif given.command == "init" and given.file:
            _init_from(given.file, given.to)
        elif given.command == "init":
            _init((given.example or "basic").lower(), given.to)
        elif given.command == "check":
            _check(given.study, given.picture)
        elif given.command == "clean":
            _clean(given.study, given.dry_run)
        else:
            _schema()
    except (SurfbranchError, OSError) as error:
        print(describe(error), file=sys.stderr)
        return 1
    return 0
