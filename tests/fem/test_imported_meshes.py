import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from shapes import ABSORBING, CATALYTIC, MESHES, REFLECTING

from surfbranch import Annulus, Interval, Mesh, Model, Shell

pytest.importorskip("ngsolve")
pytest.importorskip("meshio")
TIMES = np.array([0.1, 1.0, 10.0])
RING = {"inner": CATALYTIC, "outer": ABSORBING}


def formats(everyday, *others):
    return [everyday, *(pytest.param(form, marks=pytest.mark.slow) for form in others)]


@pytest.mark.parametrize("form", formats("41_text", "41_binary", "22_text", "22_binary"))
def test_coarse_l_shape_gives_the_reference_values(form):
    boundaries = {"source": CATALYTIC, 7: ABSORBING | {"qa": 2}, "side wall": REFLECTING}
    model = Model(Mesh(MESHES / f"l_shape_{form}.msh", boundaries), ratio=1.1)
    assert model.qc_crit == approx(3.269172274e-01, rel=1e-6)
    assert_allclose(model.survival(TIMES, (0.5, 0.5)), [9.9985195089e-01, 8.3011419107e-01, 2.365082722e-01], rtol=1e-6)


@pytest.mark.parametrize("form", formats("22_binary", "22_text", "41_text", "41_binary"))
def test_second_order_annulus_is_as_round_as_its_parabolas(form):
    # 24 parabolas miss a circle by at most (pi / 24)^4 / 32 = 9e-6 of its radius; 24 chords by 9e-3.
    general, radial = Model(Mesh(MESHES / f"annulus_{form}.msh", RING), ratio=1.0), Model(Annulus(0.5, 1.0), ratio=1.0)
    assert general.qc_crit == approx(2 / math.log(2), rel=2e-5)
    assert_allclose(general.survival(TIMES, (0, 0.6)), radial.survival(TIMES, 0.6), rtol=1e-4)


@pytest.mark.parametrize("form", formats("41_binary", "22_text"))
def test_first_order_tetrahedra(form):
    mesh = Mesh(MESHES / f"slab_{form}.msh", {"left": CATALYTIC, "right": ABSORBING, "sides": REFLECTING})
    general, radial = Model(mesh, ratio=1.1), Model(Interval(0, 1), ratio=1.1)
    assert_allclose(general.moment(2, TIMES, (0.2, 0.1, 0.5)), radial.moment(2, TIMES, 0.2), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["22_binary", "41_text"])
def test_second_order_tetrahedra(form):
    general, radial = Model(Mesh(MESHES / f"shell_{form}.msh", RING), ratio=1.0), Model(Shell(0.5, 1.0), ratio=1.0)
    assert general.qc_crit == approx(4, rel=1e-3)
    assert_allclose(general.survival(TIMES), radial.survival(TIMES), rtol=1e-3)
