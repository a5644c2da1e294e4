"""The paper's walk-on-spheres with escape from a layer, on its critical annulus. Usage: layer_walk.py LAYER LIVES"""

import json
import math
import sys
import time

import numba
import numpy as np
from scipy.special import j1, jn_zeros

CORE = 0.1
RATE = 1 / (CORE * math.log(1 / CORE))


def disk_exit_quantiles(count=65536):
    zeros, t = jn_zeros(0, 200), np.geomspace(0.008, 4, 4000)
    escaped = 1 - np.exp(-np.outer(t, zeros**2)) @ (2 / (zeros * j1(zeros)))
    return np.interp((np.arange(count) + 0.5) / count, np.maximum.accumulate(escaped), t)


@numba.njit(fastmath=True)
def lives(count, layer, quantiles, generator):
    edge, branched, lived = CORE + layer, 0, 0.0
    mean_local_time = CORE * math.log(edge / CORE)
    for _ in range(count):
        x, y, threshold = CORE, 0.0, generator.exponential() / RATE
        while threshold >= 0:
            r = math.sqrt(x * x + y * y)
            if 1 - r < 1e-15:
                break
            if r - CORE < layer / 2:
                depth = math.log(edge / r)
                lived += (edge * edge - r * r) / 4 - CORE * CORE / 2 * depth
                if generator.random() * mean_local_time < CORE * depth:
                    threshold -= mean_local_time * generator.exponential()
                x, y = x * edge / r, y * edge / r
            else:
                step, angle = min(r - CORE, 1 - r), 2 * math.pi * generator.random()
                x, y = x + step * math.cos(angle), y + step * math.sin(angle)
                lived += step * step * quantiles[int(generator.random() * len(quantiles))]
        branched += threshold < 0
    return branched / count, lived / count


if __name__ == "__main__":
    layer, count = float(sys.argv[1]), int(sys.argv[2])
    table, generator = disk_exit_quantiles(), np.random.default_rng(1)
    lives(1, layer, table, generator)
    began = time.process_time()
    branched, lifetime = lives(count, layer, table, generator)
    print(json.dumps({"branched": branched, "lifetime": lifetime, "seconds": (time.process_time() - began) / count}))
