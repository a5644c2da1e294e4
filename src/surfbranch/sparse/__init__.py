"""Solvers for large positive definite systems with many right-hand sides.

`benchmarks/solvers.py` compares them with libraries.
"""
