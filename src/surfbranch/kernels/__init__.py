"""Single-particle kernels of the radial shapes, by inversion of their Laplace transforms."""
