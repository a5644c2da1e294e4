"""The formats that are recognised and not read, each with the way to convert it."""

import re
from pathlib import Path

from surfbranch.geometry.files.contents import Unread

ANY_KIND = (
    "give a volume mesh (such as .msh, .inp, .vtu, .xdmf or .mesh), a surface (.stl, .obj, .ply or .off), a solid "
    "(.step) or a label image (.png or .tif), under its usual suffix"
)
PARAVIEW = "open it in ParaView, apply Merge Blocks, and save that as VTU"
GMSH = "convert it with `gmsh FILE -save -o converted.msh`"
SURFACE = "export its surface as STL, OBJ or PLY"
DECK = "export its mesh as an Abaqus or a Nastran file"
# What a file is, a pattern at its start, and the cure.
BY_HEAD = (
    ("an MFEM mesh", r"MFEM (NC |NURBS |INLINE )?mesh", "save it with MFEM's Mesh::PrintVTK, or its mesh-explorer"),
    ("an MCell mesh", r"(#.*\s+)*+Vertex +\d+ +\S+ +\S+ +\S+", "write its Vertex and Face lines as the v and f of OBJ"),
    ("an MCell model", r"(?s).*\bPOLYGON_LIST\b", f"import it into CellBlender, and {SURFACE}"),
    ("a GiD mesh", r"(?i)(#.*\s+)*+(Group.*\s+)?MESH\b.*\bElemType\b", DECK),
    ("a Gambit neutral file", r"CONTROL INFO", f"{GMSH}, or export it as a Nastran file"),
    ("an I-DEAS universal file", r"-1 *\n\s*\d+ *\n", GMSH),
    ("a COMSOL mesh", r"# Created by COMSOL", "export it from COMSOL as a Nastran file"),
    ("an OpenFOAM file", r"(?s).*\bFoamFile\s*\{", "run foamToVTK, and give the .vtm file"),
    ("an ANSYS APDL file", r"(?ims).*^(/PREP7|NBLOCK,)", DECK),
    ("an LS-DYNA deck", r"(?i)(\$.*\s+)*+\*KEYWORD", DECK),
    ("a binary Tecplot file", r"#!(TDV|SZPLT)", PARAVIEW),
    ("an EnSight case", r"(?i)(#.*\s+)*+FORMAT\s+type:\s*ensight", PARAVIEW),
    ("an Amira file", r"# (AmiraMesh|Avizo|HyperSurface)", f"save its labels as TIFF, or {SURFACE}"),
    ("an FEBio model", r"(?s).*<febio_spec", "export its mesh from FEBio Studio as VTK"),
    ("an SBML model", r"(?s).*<sbml\b", "export its geometry as a label image"),
    ("a VRML, X3D or COLLADA scene", r"(?s)#VRML|.*<(X3D|COLLADA)\b", SURFACE),
    ("an OGRE mesh", r"(?s).{0,4}\[MeshSerializer|.*<submeshes>", SURFACE),
    ("a web page", r"(?i)<(!DOCTYPE +)?html", "download the raw file instead"),
    ("a ZIP archive", "PK\x03\x04", f"unpack it, or {SURFACE}"),
)
# These begin with bare numbers, as other formats do, and so count only in a .msh or .mesh file.
BY_NUMBERS = (
    ("a FreeFEM mesh", r"\d+\s+\d+\s+\d+ *\n", 'save it with savemesh(Th, "name.mesh")'),
    ("a neutral mesh of Netgen", r"NETGEN|areamesh2|\d+ *\n\s*(\S+ +){1,2}\S+ *\n", "export it in Gmsh2 format"),
)
BY_SUFFIX = {
    r"geo": "is a Gmsh script, which is never run; mesh it with `gmsh -3 -order 2 {name}`, and give {stem}.msh",
    r"smesh": "is the input of TetGen; mesh it with `tetgen -pA {name}`, and give {stem}.1.node",
    r"jpe?g|webp": "is an image whose compression blurs its labels; save the segmentation as PNG or TIFF",
    r"bmp|gif|nii|nrrd|mha|mrc|npy": "is not read; save its labels as PNG or TIFF",
    r"ig(e)?s|brep|sldprt|f3d|fcstd|x_t|sat|ipt|dxf|dwg": "is not read; export it as STEP",
    r"3mf|gl(b|tf)|blend|dae|fbx|3ds|amf|gts": f"is not read; {SURFACE}",
    r"h5|hdf5?": "is an HDF5 file, which does not say what its arrays mean; give the XDMF file that goes with it",
    r"vtkhdf|cas|foam|frd": f"is not read; {PARAVIEW}",
    r"mph(bin)?|cae|odb|cdb|k": f"is not read; {DECK}",
}


def check_head(head: str, suffix: str) -> None:
    for name, pattern, cure in (*BY_HEAD, *(BY_NUMBERS if suffix in (".msh", ".mesh") else ())):
        if re.match(pattern, head):
            raise Unread(f"is {name}, which is not read; {cure}")


def check_suffix(path: Path) -> None:
    for pattern, text in BY_SUFFIX.items():
        if re.fullmatch(pattern, path.suffix[1:].lower()):
            raise Unread(text.format(name=path.name, stem=path.stem))
