"""The mean number of reactions on some walls. It may be tiny beside the field, so this uses the full system.

As a function of the start it is 0 at first, obeys the equation of the mean, and has a source on those walls: a flux
where their rate is finite, and the value 1 where they absorb at once.
"""

import math

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.fem.building import reassemble
from surfbranch.fem.results.carried import carried
from surfbranch.fem.results.density import ritz_pairs, source_row, windows
from surfbranch.fem.results.maps import start_row
from surfbranch.fem.stored import StoredModel
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.shape import Start
from surfbranch.theory.medium import Reaction

# What an iterative solver may leave of a steady solution.
RESIDUAL = 1e-13


def count_events(
    shape: Composite | Mesh,
    stored: StoredModel,
    reaction: Reaction,
    rates: tuple[float, float],
    name: str,
    start: Start,
    times: Array,
) -> Scaled:
    """`rates` are the principal eigenvalue without decay, and lambda0. Where that is not positive, times are finite."""
    size, counted = shape.size, np.array([condition.name == name for condition in shape.conditions])
    system = reassemble(shape, stored, counted)
    qc, slope, decay = reaction.qc * size, reaction.slope * size, reaction.decay * size**2
    (lowest, lambda0), times, sources = np.multiply(rates, size**2), times / size**2, system.sources
    load = sources.absorbing + qc * sources.catalytic + slope * sources.breeding - decay * sources.mass
    row = source_row(shape, stored, system, start)
    if isinstance(start, str):
        lifted = sources.means[start == "catalytic"]
    else:
        lifted = (start_row(shape, sources.space, start) @ sources.lifting)[0]
    values, exponent = np.zeros(len(times)), max(-lambda0, 0.0) * np.where(np.isinf(times), 0.0, times)
    if np.isinf(times).any():
        steady = system.inversion.solver(system.breeding(slope, decay))(load[:, None], fraction=RESIDUAL)
        values[np.isinf(times)] = row @ steady[:, 0] + lifted
    for chosen in windows(times):
        if system.convection is not None:
            moved = carried(system, row, slope, lowest, times[chosen])
            states, integrals = moved.at(times[chosen], lambda0)
            values[chosen] = load @ moved.vectors @ integrals - sources.mass @ moved.vectors @ states
            values[chosen] += lifted * np.exp(-exponent[chosen])
            continue
        # With both the start and the source in the space, the result's error is the product of their errors.
        block = np.column_stack([vector for vector in (row, load, sources.mass) if vector.any()])
        excess, mass, vectors = ritz_pairs(system, block, slope, lowest, times[chosen].max())
        t, scale, rate = times[chosen], exponent[chosen], (excess + lambda0)[:, None]
        with np.errstate(all="ignore"):
            fading = np.exp(-rate * t - scale)
            gathered = np.where(rate < 0, fading * np.expm1(rate * t), -np.exp(-scale) * np.expm1(-rate * t)) / rate
        gathered = np.where(rate == 0, t * np.exp(-scale), gathered)
        shares = row @ vectors / mass
        values[chosen] = (shares * (load @ vectors)) @ gathered - (shares * (sources.mass @ vectors)) @ fading
        values[chosen] += lifted * np.exp(-scale)
    return Scaled(values, exponent) if math.isfinite(values.sum()) else Scaled(values * math.nan, exponent)
