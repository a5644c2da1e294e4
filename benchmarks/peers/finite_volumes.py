"""py-pde's compiled right-hand side, with banded LSODA. Usage: finite_volumes.py CELLS... Compilation is not timed."""

import json
import sys
import time

import numpy as np
import pde
from scipy.integrate import solve_ivp

CORE = 0.1


def survival(cells):
    # py-pde's `value` is the first cell's. Solving for the value on the wall itself makes the condition second order.
    a = float((1 - CORE) / cells / 2 / (CORE * np.log(1 / CORE)))
    wall = f"2 * value / ({1 - a!r} + sqrt({(1 - a) ** 2!r} + {4 * a!r} * value))"
    field = pde.ScalarField(pde.PolarSymGrid((CORE, 1.0), cells), 1.0)
    equation = pde.DiffusionPDE(1.0, bc={"r-": {"value_expression": wall}, "r+": {"value": 0}})
    rates = equation.make_pde_rhs(field, backend="numba")
    rates(field.data, 0.0)
    began = time.process_time()
    options = {"rtol": 1e-10, "atol": 1e-13, "lband": 1, "uband": 1}
    first = solve_ivp(lambda t, y: rates(y, t), (0, 10), field.data, "LSODA", [1, 10], **options).y[0]
    values = 2 * first / (1 - a + np.sqrt((1 - a) ** 2 + 4 * a * first))
    return {"size": cells, "values": values.tolist(), "seconds": time.process_time() - began}


if __name__ == "__main__":
    print(json.dumps([survival(int(cells)) for cells in sys.argv[1:]]))
