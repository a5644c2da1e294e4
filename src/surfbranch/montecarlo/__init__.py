"""Simulation of whole family trees. A sampler says how one life ends; everything else is shared."""
