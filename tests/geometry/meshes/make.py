"""Write the test meshes with Gmsh itself (pip install gmsh), so that they show what it really writes."""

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


if __name__ == "__main__":
    gmsh.initialize()
    l_shape("l_shape", FORMATS, save_all=False)
    l_shape("l_shape_all", ["41_text"], save_all=True)
    concentric("annulus", 2, 24, FORMATS)
    concentric("shell", 3, 11, ["22_binary", "41_text"])
    slab()
