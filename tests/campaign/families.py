"""The families of cases. A case depends on the seed, its family and its number alone."""

from functools import partial

import numpy as np

from campaign.boxes import box, half_square, layer
from campaign.branching import branching, forced
from campaign.carried_boxes import carried_box
from campaign.narrow import narrow_radial, narrow_slab, narrow_spot
from campaign.rounds import concentric, radial
from campaign.transport import radial_tails, radial_transport
from campaign.triangles import half_equilateral, wedge
from campaign.wider import forced_ring, forced_slab, open_space, passage_box, solid

# For each group, the maker of each family and its number of cases in the long campaign.
GROUPS = {
    "plane": {
        "box_2d": (partial(box, dimension=2), 4),
        "turned_box": (partial(box, dimension=2, form="polygon"), 2),
        "box_mesh_2d": (partial(box, dimension=2, form="mesh"), 3),
        "layer_2d": (partial(layer, dimension=2), 5),
        "layer_mesh_2d": (partial(layer, dimension=2, form="mesh"), 3),
        "ring": (partial(concentric, dimension=2), 4),
        "ring_mesh": (partial(concentric, dimension=2, form="mesh"), 3),
        "ring_step": (partial(concentric, dimension=2, form="step"), 3),
        "wedge": (wedge, 3),
        "half_square": (half_square, 2),
        "half_equilateral": (half_equilateral, 1),
    },
    "space": {
        "box_3d": (partial(box, dimension=3), 3),
        "box_mesh_3d": (partial(box, dimension=3, form="mesh"), 1),
        "layer_3d": (partial(layer, dimension=3), 3),
        "layer_mesh_3d": (partial(layer, dimension=3, form="mesh"), 1),
        "shell": (partial(concentric, dimension=3), 2),
        "shell_mesh": (partial(concentric, dimension=3, form="mesh"), 2),
    },
    "radial": {
        "radial_1d": (partial(radial, dimension=1), 8),
        "radial_2d": (partial(radial, dimension=2), 4),
        "radial_3d": (partial(radial, dimension=3), 8),
        "radial_branching": (branching, 6),
    },
    "wider": {
        "radial_forces": (forced, 9),
        "open_space": (open_space, 9),
        "solid": (solid, 4),
        "passage_box_2d": (partial(passage_box, dimension=2), 4),
        "passage_box_3d": (partial(passage_box, dimension=3), 1),
        "forced_ring": (forced_ring, 3),
        "forced_slab": (forced_slab, 3),
    },
    "narrow": {
        "radial_narrow": (narrow_radial, 60),
        "narrow_slab": (narrow_slab, 4),
        "narrow_spot": (narrow_spot, 4),
    },
    "transport": {
        "radial_flows": (partial(radial_transport, flowing=True), 30),
        "radial_membranes": (partial(radial_transport, flowing=False), 15),
        "radial_tails": (radial_tails, 15),
        "carried_box": (partial(carried_box, dimension=2), 9),
    },
}
FAMILIES = {name: family for group in GROUPS.values() for name, family in group.items()}
SEED = 1


def make_case(seed, family, number):
    return FAMILIES[family][0](np.random.default_rng([seed, number, *family.encode()]), number)
