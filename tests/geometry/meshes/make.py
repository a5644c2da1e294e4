"""Write the test meshes with Gmsh itself (pip install gmsh), so that they show what it really writes."""

import math
from pathlib import Path

import gmsh

FORMATS = {"22_text": (2.2, 0), "22_binary": (2.2, 1), "41_text": (4.1, 0), "41_binary": (4.1, 1)}


def save(name, order, formats, save_all=False):
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    gmsh.model.mesh.setOrder(order)
    gmsh.option.setNumber("Mesh.SaveAll", save_all)
    for label in formats:
        gmsh.option.setNumber("Mesh.MshFileVersion", FORMATS[label][0])
        gmsh.option.setNumber("Mesh.Binary", FORMATS[label][1])
        gmsh.write(str(Path(__file__).with_name(f"{name}_{label}.msh")))
    gmsh.clear()


def l_shape(name, formats, save_all):
    """The L of tests/reference. Groups 7 and 8 have no name and overlap others."""
    corners = [gmsh.model.geo.addPoint(x, y, 0, 0.6) for x, y in [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]]
    edges = [gmsh.model.geo.addLine(corners[i], corners[(i + 1) % 6]) for i in range(6)]
    face = gmsh.model.geo.addPlaneSurface([gmsh.model.geo.addCurveLoop(edges)])
    gmsh.model.geo.addPoint(5, 5, 0)
    gmsh.model.geo.synchronize()
    gmsh.model.addPhysicalGroup(1, [edges[1]], 1, "source")
    gmsh.model.addPhysicalGroup(1, [edges[4]], 2, "sink")
    gmsh.model.addPhysicalGroup(1, [edges[i] for i in (0, 2, 3, 5)], 3, "side wall")
    gmsh.model.addPhysicalGroup(1, [edges[4]], 7)
    gmsh.model.addPhysicalGroup(1, [edges[0]], 8)
    gmsh.model.addPhysicalGroup(2, [face], 1, "bulk")
    gmsh.model.addPhysicalGroup(2, [face], 9, "everything")
    save(name, 1, formats, save_all)


def concentric(name, dimension, per_turn, formats):
    """Radii 0.5 and 1, at second order."""
    occ = gmsh.model.occ
    balls = [occ.addDisk(0, 0, 0, r, r) if dimension == 2 else occ.addSphere(0, 0, 0, r) for r in (1, 0.5)]
    (domain,), _ = occ.cut([(dimension, balls[0])], [(dimension, balls[1])])
    occ.synchronize()
    walls = sorted(gmsh.model.getEntities(dimension - 1), key=lambda wall: occ.getMass(*wall))
    for (_, wall), label in zip(walls, ("inner", "outer"), strict=True):
        gmsh.model.addPhysicalGroup(dimension - 1, [wall], name=label)
    gmsh.model.addPhysicalGroup(dimension, [domain[1]], name="bulk")
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", per_turn)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 1)
    save(name, 2, formats)


def slab():
    """A box of sides 1, 0.5, 0.5, at first order."""
    box = gmsh.model.occ.addBox(0, 0, 0, 1, 0.5, 0.5)
    gmsh.model.occ.synchronize()
    for faces, label in (([1], "left"), ([2], "right"), ([3, 4, 5, 6], "sides")):
        gmsh.model.addPhysicalGroup(2, faces, name=label)
    gmsh.model.addPhysicalGroup(3, [box], name="bulk")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    save("slab", 1, ["22_text", "41_binary"])


def ring(name, order, incomplete=False):
    """Radii 0.5 and 1. In space it is 0.5 high. The name says which cells it has."""
    occ, dimension = gmsh.model.occ, 2 if name in ("triangle", "quad") else 3
    (face,), _ = occ.cut([(2, occ.addDisk(0, 0, 0, 1, 1))], [(2, occ.addDisk(0, 0, 0, 0.5, 0.5))])
    if dimension == 3:
        occ.extrude([face], 0, 0, 0.5, *(([1], [1], True) if name in ("hexahedron", "wedge") else ()))
    occ.synchronize()
    inner = math.pi / (dimension - 1)
    walls = [tag for d, tag in gmsh.model.getEntities(dimension - 1) if abs(occ.getMass(d, tag) - inner) < 1e-4]
    gmsh.model.addPhysicalGroup(dimension - 1, walls, 1, "inner")
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)], 9, "body")
    recombined = name in ("quad", "hexahedron", "pyramid")
    set_options(MeshSizeMin=0.5, MeshSizeMax=0.6, MeshSizeFromCurvature=0, SaveAll=0, RecombineAll=recombined)
    set_options(SecondOrderIncomplete=incomplete, MshFileVersion=4.1, Binary=1)
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)


def set_options(**options):
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)


def write(name, **options):
    set_options(**options)
    gmsh.write(str(Path(__file__).with_name(name)))


def rings():
    for name, order, incomplete in [
        *[("triangle", 5, False), ("quad", 4, True), ("quad", 3, False), ("tetra", 3, False)],
        *[("hexahedron", 3, True), ("wedge", 3, False), ("pyramid", 1, False)],
    ]:
        ring(name, order, incomplete)
        write(f"ring_{name}{order}.msh")
        gmsh.clear()
    ring("wedge", 2, incomplete=True)
    write("ring_wedge2.vtk", Binary=0)
    write("ring_wedge2.inp")
    gmsh.clear()
    ring("quad", 2)
    write("options_1.msh", MshFileVersion=1, Binary=0)
    gmsh.model.mesh.partition(3)
    for version, binary in ((2.2, 0), (2.2, 1), (4.0, 0), (4.1, 1)):
        write(f"options_{version}_{binary}.msh", MshFileVersion=version, Binary=binary, SaveParametric=1)


if __name__ == "__main__":
    gmsh.initialize()
    l_shape("l_shape", FORMATS, save_all=False)
    l_shape("l_shape_all", ["41_text"], save_all=True)
    concentric("annulus", 2, 24, FORMATS)
    concentric("shell", 3, 11, ["22_binary", "41_text"])
    slab()
    rings()
