"""Solvers for large positive definite systems with many right-hand sides.

`benchmarks/solvers.py` compares them with libraries. Those are slower to factorise, or take one column at a time.
"""
