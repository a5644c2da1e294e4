"""The results that go beyond the paper, in a composite annulus against the radial solver."""

import numpy as np
import pytest
from pytest import approx
from shapes import ABSORBING, concentric, slab

from surfbranch import AccuracyError, Annulus, Model

pytest.importorskip("ngsolve")
pytestmark = pytest.mark.slow
COMPOSITE = concentric(0.3, wall=ABSORBING | {"qa": 3})


def both(ratio):
    physics = {"ratio": ratio, "offspring": {0: 0.1, 2: 0.6, 3: 0.3}, "decay": 0.5}
    return Model(COMPOSITE, **physics), Model(Annulus(0.3, 1, qa=3), **physics)


@pytest.mark.parametrize("ratio", [0.8, 1.0, 1.3])
def test_limit_laws(ratio):
    general, radial = (model.limit_laws(20, start="uniform") for model in both(ratio))
    assert list(general["quantity"]) == list(radial["quantity"])
    assert list(general["value"]) == approx(list(radial["value"]), rel=1e-4, abs=1e-6)


def test_distribution_extinction_time_and_founders():
    founders = {"each": ["catalytic", {"at": [0.6, 0], "poisson": 2}]}
    general, radial = (
        [*model.distribution(1, 50, founders), model.extinction_moment(1), model.extinction_quantile(0.5, founders)]
        for model in both(1.3)
    )
    assert np.array(general) == approx(np.array(radial), rel=1e-5, abs=1e-8)


def test_balancing_absorption():
    general, radial = (model.balancing_qa() for model in both(0.9))
    assert general == approx(radial, rel=1e-5)


def test_a_single_late_time_does_not_skip_the_early_history():
    general, radial = (model.probability(2, 1e9) for model in both(1.0))
    assert general == approx(radial, rel=1e-6, abs=0)


def test_critical_limits_of_triplets():
    general, radial = (
        Model(shape, ratio=1, offspring={3: 1}).limit_laws(4)["value"] for shape in (COMPOSITE, Annulus(0.3, 1, qa=3))
    )
    assert list(general) == approx(list(radial), rel=1e-4)


def test_a_rate_that_needs_perfect_absorption_is_not_left_to_rounding():
    """The unit slab is critical at qc = qa / (1 + qa)."""
    for qc in (1 - 1e-13, 1, 1 + 1e-13):
        assert Model(slab(0.6), qc=qc).balancing_qa() == np.inf
    with pytest.raises(AccuracyError, match="too near 0 or infinity"):
        Model(slab(0.6), qc=1 - 1e-6).balancing_qa()


def test_triplets_in_a_closed_domain_are_never_two():
    closed = Model(COMPOSITE.with_absorption(0.0), qc=1, offspring={3: 1})
    radial = Model(Annulus(0.3, 1, qa=0), qc=1, offspring={3: 1})
    assert closed.probability(2, 0.5) == approx(0, abs=1e-9)
    assert closed.probability(3, 0.5) == approx(radial.probability(3, 0.5), rel=1e-5)
