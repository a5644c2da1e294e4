"""Chebyshev collocation in log r, with SciPy's Radau in time. Usage: chebyshev.py NODES...

Like the other solvers here, it prints the critical survival at t = 1 and 10 in the paper's annulus, as JSON.
"""

import json
import sys
import time

import numpy as np
from scipy.integrate import solve_ivp

CORE = 0.1


def survival(nodes):
    span = np.log(1 / CORE)
    rate, x = 1 / span, span * (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2
    signs = np.r_[2, np.ones(nodes - 1), 2] * (-1.0) ** np.arange(nodes + 1)
    first = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(nodes + 1))
    first -= np.diag(first.sum(axis=1))
    laplacian = (first @ first / (CORE * np.exp(x))[:, None] ** 2)[1:-1]
    slope, linear = first[0, 1:-1], -(first[0, 0] + rate)

    def wall(inside):
        pull = slope @ inside
        return 2 * pull / (linear + np.sqrt(linear**2 + 4 * rate * pull))

    def rates(t, inside):
        return laplacian[:, 1:-1] @ inside + laplacian[:, 0] * wall(inside)

    def jacobian(t, inside):
        return laplacian[:, 1:-1] + np.outer(laplacian[:, 0], slope / (linear + 2 * rate * wall(inside)))

    solved = solve_ivp(rates, (0, 10), np.ones(nodes - 1), "Radau", [1, 10], jac=jacobian, rtol=1e-11, atol=1e-14)
    return [float(wall(inside)) for inside in solved.y.T]


if __name__ == "__main__":
    runs = []
    for nodes in map(int, sys.argv[1:]):
        began = time.process_time()
        runs.append({"size": nodes, "values": survival(nodes), "seconds": time.process_time() - began})
    print(json.dumps(runs))
