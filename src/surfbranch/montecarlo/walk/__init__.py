"""The sampler `walk`: walk-on-spheres with escape from a layer. It knows the walls, and nothing of the solver."""

from surfbranch.montecarlo.walk.making import make_walk

__all__ = ["make_walk"]
