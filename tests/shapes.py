"""Shapes that several test files share with the benchmarks."""

from pathlib import Path

from surfbranch import Composite, Mesh, load

CATALYTIC, ABSORBING, REFLECTING = ({"kind": kind} for kind in ("catalytic", "absorbing", "reflecting"))
MESHES = Path(__file__).parent / "geometry" / "meshes"


def ball(center, radius, condition, **more):
    return {"circle" if len(center) == 2 else "sphere": {"center": center, "radius": radius}} | condition | more


def mesh(name, **boundaries):
    return Mesh(MESHES / f"{name}.msh", boundaries)


def reference_shape(name):
    return load(Path(__file__).parent / "reference" / f"{name}.yaml").variants[0].shape


def concentric(inner, outer=1.0, wall=ABSORBING, core=CATALYTIC, center=(0, 0)):
    return Composite(ball(center, outer, wall), [ball(center, inner, core)])


def slab(*widths):
    """Length 1 from a catalytic face to an absorbing one: an interval in disguise."""
    parts = [{"face": "x-"} | CATALYTIC, {"face": "x+"} | ABSORBING]
    return Composite({"box": {"min": [0] * (1 + len(widths)), "max": [1, *widths]}, "parts": parts} | REFLECTING)
