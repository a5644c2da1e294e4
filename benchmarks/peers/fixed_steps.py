"""Smoldyn's estimate of the critical mean population at t = 1. Usage: fixed_steps.py STEP...

A particle adsorbs on the core at the catalytic rate, and at once comes off as two.
"""

import json
import math
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import smoldyn

CORE, BATCHES, TREES = 0.1, 10, 1000
MODEL = """dim 2
random_seed {seed}
boundaries 0 -1.5 1.5
boundaries 1 -1.5 1.5
boxsize 3
species free bound
difc free 1
time_start 0
time_stop {stop}
time_step {step}
start_surface core
action all both reflect
rate free fsoln front {rate} bound
panel sph 0 0 {core} 30
end_surface
start_surface rim
action all both absorb
panel sph 0 0 1 30
end_surface
reaction split bound(front) -> free(fsoln) + free(fsoln) 1e12
mol {trees} free {start} 0
output_files counts.txt
cmd a molcount counts.txt
end_file
"""


def mean(step, seed):
    settings = {"rate": 1 / (CORE * math.log(1 / CORE)), "core": CORE, "trees": TREES, "start": CORE + 1e-9}
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.txt")
        model.write_text(MODEL.format(seed=seed, stop=1 - step / 2, step=step, **settings))
        smoldyn.Simulation.fromFile(str(model), "qw").runSim()
        _, free, bound = Path(folder, "counts.txt").read_text().split()
    return (int(free) + 2 * int(bound)) / TREES


if __name__ == "__main__":
    terminal, runs = os.dup(1), []
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    for step in map(float, sys.argv[1:]):
        began = time.process_time()
        means = [mean(step, seed + 1) for seed in range(BATCHES)]
        estimate = {"value": statistics.fmean(means), "error": statistics.stdev(means) / math.sqrt(BATCHES)}
        runs.append({"size": step, "trees": BATCHES * TREES, "seconds": time.process_time() - began, **estimate})
    os.write(terminal, json.dumps(runs).encode())
