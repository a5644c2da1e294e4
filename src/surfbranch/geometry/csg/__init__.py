"""Constructive solid geometry: bodies with walls, and what is left of those where the bodies cut one another."""
