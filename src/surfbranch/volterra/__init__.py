"""The solver of radial shapes: the Volterra equation y = free term + propagator * flux."""
