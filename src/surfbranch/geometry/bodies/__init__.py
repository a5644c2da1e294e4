"""The bodies of a composite shape, the parts of their walls, and what is left where they cut one another."""
