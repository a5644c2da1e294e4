"""What a flow costs: the reference case `channel`, against itself without a flow and against plain time stepping.

Each run computes three survival curves of 201 times from the geometry, on one thread. Without a flow, the outflow
absorbs at the flow's mean speed. The peer computes one curve, with qc given, and counts three times. The errors are the
worst of the reference values at that ratio. The exit status is 1 if a target is missed.
"""

import sys
from pathlib import Path

from common import np, row, surfbranch, timed
from peers import plain_ngsolve

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import references

from surfbranch.model import shared_arrays

SPEED, RATIOS, START, TIMES = 5, (0.9, 1.0, 1.2), [1, 0.5], np.linspace(0, 2, 201)
MOST_OVER_STILL, LEAST_GAIN = 5, 10
# The peer's order, cell size and steps between two times, until it is as accurate, or too slow to win.
PEERS = (3, 0.2, 2), (4, 0.15, 8), (5, 0.12, 32)


def curves(end, flow):
    shared_arrays.cache_clear()
    parts = [{"face": "y-", "kind": "catalytic"}, {"face": "x+"} | end]
    shape = surfbranch.Composite({"box": {"min": [0, 0], "max": [4, 1]}, "kind": "reflecting", "parts": parts})
    models = [surfbranch.Model(shape, ratio=ratio, flow=flow) for ratio in RATIOS]
    first, *_ = [model.survival(TIMES, START) for model in models]
    return models[0], first


def main():
    exact = references.expected("channel").query("quantity == 'survival' and ratio == 0.9 and start.str.contains(',')")
    places = np.searchsorted(TIMES, exact["t"] - 1e-9)

    def error(values):
        return np.abs(values[places] / exact["value"] - 1).max()

    still = timed(lambda: curves({"kind": "absorbing", "qa": SPEED}, None), 3)[0]
    ours, (model, values) = timed(lambda: curves({"kind": "outflow"}, [f"6 * {SPEED} * y * (1 - y)", 0]), 2)
    stated = model.solve(exact["t"], START).query("quantity == 'survival'").eval("error / value").max()
    row("Solver", "Relative error", "CPU time (s)", "Over surfbranch's")
    row("surfbranch, without a flow", "", f"{still:.1f}", f"{still / ours:.2f}")
    row("surfbranch", f"{error(values):.0e}, stated {stated:.0e}", f"{ours:.1f}", 1)
    for peer in PEERS:
        seconds, found = timed(lambda peer=peer: plain_ngsolve.survival(SPEED, model.qc, START, 2, len(TIMES), *peer))
        seconds *= len(RATIOS)
        name = "NGSolve, order {}, cells of {}, {} steps a time".format(*peer)
        row(name, f"{error(found):.0e}", f"{seconds:.1f}", f"{seconds / ours:.1f}")
        if error(found) <= max(stated, error(values)) or seconds > LEAST_GAIN * ours:
            break
    return ours > MOST_OVER_STILL * still or seconds < LEAST_GAIN * ours


if __name__ == "__main__":
    sys.exit(main())
