"""The Volterra equation of a radial shape: y = free term + propagator * flux."""
