"""Write cell.msh with Gmsh (pip install gmsh): half an elliptic cell on a wall, with three organelles."""

from pathlib import Path

import gmsh

gmsh.initialize()
occ = gmsh.model.occ
dome, _ = occ.intersect([(2, occ.addDisk(0, 0, 0, 1.5, 1.0))], [(2, occ.addRectangle(-2, 0, 0, 4, 2))])
organelles = [occ.addDisk(-0.7, 0.35, 0, 0.22, 0.13), occ.addDisk(0.05, 0.55, 0, 0.15, 0.15)]
organelles.append(occ.addDisk(0.7, 0.3, 0, 0.2, 0.12))
(cell,), _ = occ.cut(dome, [(2, organelle) for organelle in organelles])
occ.synchronize()

groups = {"membrane": [], "organelles": [], "wall": []}
for _, curve in gmsh.model.getEntities(1):
    _, bottom, _, _, top, _ = gmsh.model.getBoundingBox(1, curve)
    groups["wall" if top < 0.01 else "membrane" if bottom < 0.01 else "organelles"].append(curve)
for name, curves in groups.items():
    gmsh.model.addPhysicalGroup(1, curves, name=name)
gmsh.model.addPhysicalGroup(2, [cell[1]], name="cytoplasm")

gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 12)
gmsh.option.setNumber("Mesh.ElementOrder", 2)
gmsh.model.mesh.generate(2)
gmsh.write(str(Path(__file__).with_name("cell.msh")))
