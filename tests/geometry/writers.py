"""Geometry files, written without the code that reads them."""

import base64
import zlib
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

CUBE_FACES = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]


def write_gmsh(path, nodes, elements):
    """Format 2.2, from rows of element type, group and nodes."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes)]
    lines += [f"{i} {x} {y} {z}" for i, (x, y, z) in enumerate(nodes, 1)]
    lines += ["$EndNodes", "$Elements", len(elements)]
    lines += [f"{i} {kind} 2 {tag} {tag} {' '.join(map(str, row))}" for i, (kind, tag, row) in enumerate(elements, 1)]
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    return path


def cube(low, high):
    """Its eight corners, for `CUBE_FACES`."""
    return np.array(list(product(*zip(np.broadcast_to(low, 3), np.broadcast_to(high, 3), strict=True))), dtype=float)


def triangles_of(corners):
    return corners[[[a, *pair] for a, b, c, d in CUBE_FACES for pair in ((b, c), (c, d))]]


def write_stl(path, **solids):
    """As text, from the corners of each named solid's triangles."""
    with open(path, "w") as file:
        for name, triangles in solids.items():
            print("solid", name, file=file)
            for corners in np.asarray(triangles).tolist():
                vertices = (f"vertex {x} {y} {z}" for x, y, z in corners)
                print("facet normal 0 0 0", "outer loop", *vertices, "endloop", "endfacet", sep="\n", file=file)
            print("endsolid", name, file=file)
    return path


class Marked(NamedTuple):
    """Simplices, each with its region, and facets, each with its marker. Nodes count from 0."""

    nodes: np.ndarray
    cells: np.ndarray
    regions: np.ndarray
    facets: np.ndarray
    markers: np.ndarray

    @property
    def parts(self):
        return (self.cells, self.regions), (self.facets, self.markers)


def marked_box(sizes, steps=1, random=None):
    """The regions are 1 below the middle of x and 2 above it. The markers are 11 at x = 0 and 12 at the far end."""
    dimension, units = len(sizes), np.eye(len(sizes), dtype=int)
    places = np.array(list(product(range(steps + 1), repeat=dimension)))
    paths = [np.cumsum([0 * units[0], *units[list(order)]], axis=0) for order in permutations(range(dimension))]
    cells = np.array([corner + path for corner in places[(places < steps).all(axis=1)] for path in paths])
    cells, nodes = cells @ (steps + 1) ** np.arange(dimension)[::-1], places / steps
    if random:
        nodes = nodes + random.uniform(-0.15, 0.15, nodes.shape) / steps * (nodes % [0.5, 1, 1][:dimension] > 0)
        order = random.permutation(len(nodes))
        nodes, cells = nodes[order], random.permuted(random.permutation(np.argsort(order)[cells]), axis=1)
    sides = np.array([side for cell in cells for side in combinations(cell, dimension)])
    facets = np.vstack([sides[(nodes[sides, 0] == x).all(axis=1)] for x in (0, 1)])
    regions, markers = 1 + (nodes[cells, 0].mean(axis=1) > 0.5), 11 + nodes[facets[:, 0], 0].astype(int)
    return Marked(nodes * sizes, cells, regions, facets, markers)


def words(values, separator=" "):
    return separator.join(map(str, np.ravel(values).tolist()))


def in_space(nodes):
    return np.pad(np.asarray(nodes, dtype=float), ((0, 0), (0, 3)))[:, :3]


def saved(path, *lines):
    path.write_text("\n".join(map(str, [*lines, ""])))
    return path


def write_tetgen(path, mesh, first=1):
    dimension = mesh.nodes.shape[1]
    rows = (f"{n} {words(node)}" for n, node in enumerate(mesh.nodes, first))
    saved(path, "# nodes", f"{len(mesh.nodes)} {dimension} 0 0", *rows)
    headings = {".ele": f"{dimension + 1} 1", ".face" if dimension == 3 else ".edge": "1"}
    for (suffix, heading), (rows, tags) in zip(headings.items(), mesh.parts, strict=True):
        rows = [f"{n + first} {words(row + first)} {tags[n]} # a comment" for n, row in enumerate(rows)]
        saved(path.with_suffix(suffix), f"{len(rows)} {heading}", *rows)
    return path


def write_dolfin(path, mesh, form="sorted"):
    """The markers are beside it, on facets that are numbered as `sorted` or as they `occur`, or else `within` it."""
    dimension = mesh.nodes.shape[1]
    kind = ("triangle", "tetrahedron")[dimension - 2]
    marker = dict(zip(map(frozenset, mesh.facets.tolist()), mesh.markers, strict=True))
    sides = [[(*cell[:n], *cell[n + 1 :]) for n in range(dimension + 1)] for cell in np.sort(mesh.cells).tolist()]
    facets = list(dict.fromkeys(side for own in sides for side in own))

    def listed(outer, inner, keys, rows):
        entries = (" ".join(f'{key}="{x}"' for key, x in zip(keys, row, strict=False)) for row in rows)
        body = "\n".join(f"<{inner} {entry}/>" for entry in entries)
        return f'<{outer} size="{len(rows)}">\n{body}\n</{outer.split()[0]}>'

    def function(rank, values):
        return listed(f'mesh_function type="uint" dim="{rank}"', "entity", ("index", "value"), [*enumerate(values)])

    parts = [listed("vertices", "vertex", ("index", *"xyz"), [(n, *x) for n, x in enumerate(mesh.nodes)])]
    parts += [listed("cells", kind, ("index", "v0", "v1", "v2", "v3"), [(n, *x) for n, x in enumerate(mesh.cells)])]
    beside = {"physical_region": function(dimension, mesh.regions)}
    if form == "within":
        rows = [(n, k, marker.get(frozenset(side))) for n, own in enumerate(sides) for k, side in enumerate(own)]
        keys, rows = ("cell_index", "local_entity", "value"), [row for row in rows if row[2]]
        parts += [
            "<domains>",
            listed(f'mesh_value_collection dim="{dimension - 1}"', "value", keys, rows),
            "</domains>",
        ]
    else:
        facets = sorted(facets) if form == "sorted" else facets
        beside["facet_region"] = function(dimension - 1, [marker.get(frozenset(side), 0) for side in facets])
    for name, text in beside.items():
        saved(path.with_stem(f"{path.stem}_{name}"), "<dolfin>", text, "</dolfin>")
    head = '<?xml version="1.0"?>', '<dolfin xmlns:dolfin="http://fenicsproject.org">'
    return saved(path, *head, f'<mesh celltype="{kind}" dim="{dimension}">', *parts, "</mesh></dolfin>")


def write_xdmf(path, mesh, stored=False):
    """As DOLFINx does: one grid for the mesh, and one for each list of tags. The numbers may be `stored` in HDF5."""
    arrays = {}

    def item(values):
        arrays[key := f"/Mesh/{len(arrays)}"] = values
        form, text = ("HDF", f"{path.stem}.h5:{key}") if stored else ("XML", words(values))
        return f'<DataItem Dimensions="{words(values.shape)}" Format="{form}">{text}</DataItem>'

    def topology(rows):
        kind = ("PolyLine", "Triangle", "Tetrahedron")[rows.shape[1] - 2]
        return f'<Topology TopologyType="{kind}" NumberOfElements="{len(rows)}">{item(rows)}</Topology>'

    geometry = f'<Geometry GeometryType="{"XYZ"[: mesh.nodes.shape[1]]}">{item(mesh.nodes)}</Geometry>'
    grids = [f'<Grid Name="mesh" GridType="Uniform">{topology(mesh.cells)}{geometry}</Grid>']
    for name, (rows, tags) in zip(("volumes", "walls"), mesh.parts, strict=True):
        grids += [f'<Grid Name="{name}"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>']
        grids += [topology(rows[::-1]), f'<Attribute Name="{name}" Center="Cell">{item(tags[::-1])}</Attribute></Grid>']
    if stored:
        import h5py

        with h5py.File(path.with_suffix(".h5"), "w") as file:
            file.update(arrays)
    return saved(path, '<Xdmf Version="3.0"><Domain>', *grids, "</Domain></Xdmf>")


def write_vtu(path, *pieces, form="ascii", packed=False):
    """Each piece is its nodes, a list of each cell's type and nodes, and its arrays. A `form` may also be raw."""
    appended, lines = b"", []

    def array(name, values, more=""):
        nonlocal appended
        data = np.asarray(values, dtype="<f8" if name == "Points" else "<i8").tobytes()
        body = zlib.compress(data) if packed else data
        head = np.array([1, len(data), len(data), len(body)] if packed else [len(data)], "<u4").tobytes()
        text = {"ascii": words(values), "binary": (base64.b64encode(head) + base64.b64encode(body)).decode()}
        more += f' format="{form}"' if form in text else f' format="appended" offset="{len(appended)}"'
        appended += head + body
        kind = "Float64" if name == "Points" else "Int64"
        return f'<DataArray type="{kind}" Name="{name}" {more}>{text.get(form, "")}</DataArray>'

    for nodes, cells, data in pieces:
        types, rows = zip(*cells, strict=True)
        lists = {"connectivity": np.concatenate(rows), "offsets": np.cumsum(list(map(len, rows))), "types": types}
        lines += [f'<Piece NumberOfPoints="{len(nodes)}" NumberOfCells="{len(cells)}"><Points>']
        lines += [array("Points", in_space(nodes), 'NumberOfComponents="3"'), "</Points>"]
        for tag, arrays in (("Cells", lists), ("CellData", data)):
            lines += [f"<{tag}>", *(array(*pair) for pair in arrays.items()), f"</{tag}>"]
        lines += ["</Piece>"]
    head = '<VTKFile type="UnstructuredGrid"' + ' compressor="vtkZLibDataCompressor"' * packed
    saved(path, f"{head}><UnstructuredGrid>", *lines, "</UnstructuredGrid>")
    tail = (b'<AppendedData encoding="raw">_' + appended + b"\n</AppendedData>") * (form == "raw")
    path.write_bytes(path.read_bytes() + tail + b"</VTKFile>")
    return path


def write_marked_vtu(path, mesh, **options):
    """The cells and the facets are two pieces."""
    types = {2: 3, 3: 5, 4: 10}
    pieces = [(mesh.nodes, [(types[len(row)], row) for row in rows], {"tag": tags}) for rows, tags in mesh.parts]
    return write_vtu(path, *pieces, **options)


def write_medit(path, mesh):
    lines = ["MeshVersionFormatted 2", f"Dimension {mesh.nodes.shape[1]}", f"Vertices {len(mesh.nodes)}"]
    lines += [f"{words(node)} 0" for node in mesh.nodes]
    for rows, tags in mesh.parts:
        lines += [("Edges", "Triangles", "Tetrahedra")[rows.shape[1] - 2], len(rows)]
        lines += map(words, np.column_stack([rows + 1, tags]))
    return saved(path, *lines, "RequiredTetrahedra", 1, 1, "End")


def write_nastran(path, mesh):
    """With wide fields for the nodes, and free ones for the elements."""
    lines, number = ["SOL 153", "CEND", "BEGIN BULK"], 0
    for n, node in enumerate(in_space(mesh.nodes), 101):
        x, y, z = (f"{x:16.9E}".replace("E", "").rjust(16) for x in node)
        lines += [f"GRID*   {n:16}{'':16}{x}{y}*", f"*       {z}"]
    for rows, tags in mesh.parts:
        name = ("CROD", "ctria3", "CTETRA")[rows.shape[1] - 2]
        lines += [f"{name},{(number := number + 1)},{tags[n]},{words(row + 101, ',')}" for n, row in enumerate(rows)]
    return saved(path, *lines, "ENDDATA")


def write_abaqus(path, mesh):
    lines, number = ["*Node", *(f"{n}, {words(node, ', ')}" for n, node in enumerate(mesh.nodes, 1))], 0
    for rows, tags in mesh.parts:
        for row, tag in zip(rows, tags, strict=True):
            lines += [f"*Element, type={('T2D2', 'CPS3', 'DC3D4')[len(row) - 2]}, elset={tag}"]
            lines += [f"{(number := number + 1)}, {words(row + 1, ', ')}"]
    return saved(path, *lines)


def write_marked_gmsh(path, mesh):
    rows = [(2 ** (len(row) - 2), tag, row + 1) for part in mesh.parts for row, tag in zip(*part, strict=True)]
    return write_gmsh(path, in_space(mesh.nodes), rows)


def write_meshio(path, mesh, **options):
    import meshio

    cells = [(("line", "triangle", "tetra")[rows.shape[1] - 2], rows) for rows, _ in mesh.parts]
    data = {"cell_tags": [tags.astype(np.int32) for _, tags in mesh.parts]}
    meshio.write(path, meshio.Mesh(in_space(mesh.nodes), cells, cell_data=data), **options)
    return path


def distances(shape, center):
    """From the centres of the pixels."""
    return np.sqrt(
        sum((index + 0.5 - x) ** 2 for index, x in zip(np.ogrid[tuple(map(slice, shape))], center, strict=True))
    )


def write_image(path, labels, **options):
    """`labels` is indexed by x, y and z, from the lower left corner of the first page."""
    rows = np.ascontiguousarray(np.asarray(labels).T[..., ::-1, :])
    if path.suffix == ".png":
        from PIL import Image

        Image.fromarray(rows.astype(np.uint8)).save(path)
    else:
        import tifffile

        tifffile.imwrite(path, rows, **options)
    return path
