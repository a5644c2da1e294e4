"""A seeded random campaign: the solvers' values and error estimates against exact answers."""
