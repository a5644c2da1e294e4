"""Eigenmodes of the radial shapes, and the solutions of Laplacian w = p w from which they are made."""
