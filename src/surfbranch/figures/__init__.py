"""Figures, drawn from result tables and plain arrays. Nothing here solves or simulates."""
