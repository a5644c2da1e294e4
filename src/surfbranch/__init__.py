"""Population statistics of diffusing particles that split on one wall and die on another."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from surfbranch._version import __version__

if TYPE_CHECKING:
    from surfbranch.errors import AccuracyError, InputError, RangeWarning
    from surfbranch.geometry.composite import Composite
    from surfbranch.geometry.mesh import Mesh
    from surfbranch.geometry.radial import Annulus, Interval, Shell
    from surfbranch.loading import load
    from surfbranch.location import SNAKEFILE
    from surfbranch.model import Model
    from surfbranch.tables.reading import read

# Loaded on first use, so that a workflow job imports only what its stage needs.
_HOMES = {
    "AccuracyError": "errors",
    "Annulus": "geometry.radial",
    "Composite": "geometry.composite",
    "InputError": "errors",
    "Interval": "geometry.radial",
    "Mesh": "geometry.mesh",
    "Model": "model",
    "RangeWarning": "errors",
    "SNAKEFILE": "location",
    "Shell": "geometry.radial",
    "load": "loading",
    "read": "tables.reading",
}
__all__ = [
    "SNAKEFILE",
    "AccuracyError",
    "Annulus",
    "Composite",
    "InputError",
    "Interval",
    "Mesh",
    "Model",
    "RangeWarning",
    "Shell",
    "__version__",
    "load",
    "read",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'surfbranch' has no attribute {name!r}")
    return getattr(import_module(f"surfbranch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
