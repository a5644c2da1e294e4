"""Paths for pictures."""

import math

import numpy as np
import pytest
from pytest import approx
from shapes import reference_shape

from surfbranch import Annulus, Interval, Shell
from surfbranch.montecarlo.streams import stream_key
from surfbranch.montecarlo.walk import make_walk
from surfbranch.montecarlo.walk.tracing import sample_tree, trace_life

BINARY = [0.0, 0.0, 1.0]


def test_a_long_path_is_complete_and_has_short_steps():
    sampler = make_walk(Annulus(0.1, 1), 0.0, [(0.5,)], math.inf, 1e-3, 1e-3)
    path, lifetime, catalysed, place = trace_life(sampler, 0, stream_key(1), math.inf, 1e-3)
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    assert len(path) > 2**14
    assert not catalysed
    assert path[0] == approx([0.5, 0])
    assert math.hypot(*place) == approx(1)
    assert np.quantile(steps, 0.9) == approx(1e-3)
    assert (steps**2).sum() == approx(4 * lifetime, rel=0.03)


@pytest.mark.parametrize(
    ("shape", "depth"),
    [
        (Annulus(0.1, 1), lambda shape, x: 0.45 - abs(np.linalg.norm(x, axis=1) - 0.55)),
        (Shell(0.1, 1), lambda shape, x: 0.45 - abs(np.linalg.norm(x, axis=1) - 0.55)),
        (Interval(2, 3), lambda shape, x: 0.5 - abs(x - [2.5, 0]).max(axis=1)),
        (reference_shape("l_shape"), lambda shape, x: shape.clearance(x)),
        (reference_shape("eccentric"), lambda shape, x: shape.clearance(x)),
    ],
)
def test_a_family_stays_inside_and_children_start_where_their_parent_ends(shape, depth):
    family = sample_tree(shape, 4.0, BINARY, "catalytic", seed=1)
    parents = [life for life in family if life.fate == "catalysed"]
    assert 5 <= len(family) == 1 + 2 * len(parents) <= 9
    for number, life in enumerate(family[1:]):
        assert life.path[0] == approx(parents[number // 2].path[-1])
    assert min(depth(shape, life.path).min() for life in family) > -1e-12


def test_a_particle_that_never_ends_is_a_family_of_one():
    (life,) = sample_tree(Annulus(0.1, 1, qa=0), 0.0, BINARY, "uniform", seed=1)
    assert life.fate == "alive"
