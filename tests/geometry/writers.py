"""Geometry files, written without the code that reads them."""

from itertools import product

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
