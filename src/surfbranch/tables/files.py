"""Parquet files that say what made them, and that are either whole or absent."""

import json
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surfbranch._version import __version__
from surfbranch.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

FORMAT_VERSION = 1
PREFIX = "surfbranch."
PARTIAL = ".partial"


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it once it is written and, if `durable`, on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{socket.gethostname()}.{os.getpid()}{PARTIAL}")
    try:
        yield temporary
        if durable:
            with open(temporary, "rb") as file:
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def modified(path: str | Path) -> int:
    """In nanoseconds, or 0 if there is no such file."""
    try:
        return os.stat(path).st_mtime_ns
    except OSError:
        return 0


def write_text(path: Path, text: str, durable: bool = True) -> None:
    with atomic(path, durable) as temporary:
        temporary.write_text(text, encoding="utf-8")


@contextmanager
def writing(path: Path, schema: "pa.Schema", facts: Mapping[str, Any], **options: Any) -> Iterator["pq.ParquetWriter"]:
    """`facts` go into the metadata, each as JSON."""
    import pyarrow.parquet as pq

    facts = {"format_version": FORMAT_VERSION, "version": __version__, **facts}
    schema = schema.with_metadata({PREFIX + key: json.dumps(value) for key, value in facts.items()})
    with (
        atomic(path) as temporary,
        open(temporary, "wb") as file,
        pq.ParquetWriter(file, schema, write_page_checksum=True, **options) as writer,
    ):
        yield writer


def write_table(path: Path, table: "pa.Table", facts: Mapping[str, Any]) -> None:
    with writing(path, table.schema, facts) as writer:
        writer.write_table(table)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Report by its name whatever is wrong with a file that is read in here."""
    import pyarrow as pa

    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} is missing; run the workflow again") from None
    except (pa.ArrowException, OSError, UnicodeError, json.JSONDecodeError) as error:
        if isinstance(error, PermissionError):
            raise
        raise InputError(f"{path} is truncated or damaged; delete it and run the workflow again") from None


@contextmanager
def opened(path: Path) -> Iterator[tuple["pq.ParquetFile", dict[str, Any]]]:
    """Yield a file and its facts."""
    import pyarrow.parquet as pq

    with naming(path), open(path, "rb") as stream:
        file = pq.ParquetFile(stream, page_checksum_verification=True)
        metadata = {key.decode(): value for key, value in (file.schema_arrow.metadata or {}).items()}
        facts = {key.removeprefix(PREFIX): json.loads(metadata[key]) for key in metadata if key.startswith(PREFIX)}
        version = facts.get("format_version")
        if not isinstance(version, int):
            raise InputError(f"{path} was not written by surfbranch")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, but surfbranch {__version__} reads only up to "
                f"{FORMAT_VERSION}; upgrade surfbranch"
            )
        yield file, facts


def read_table(path: Path) -> tuple["pa.Table", dict[str, Any]]:
    with opened(path) as (file, facts):
        return file.read(use_threads=False), facts
