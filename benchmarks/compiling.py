"""What jit.py gains from numba's private interfaces, in CPU seconds. Takes about 3 minutes.

Each way runs twice in a process of its own, first on an empty cache.
"""

import os
import subprocess
import sys
import tempfile

from common import PAPER, TIMES, row, surfbranch, timed

WAYS = "as shipped", "public interfaces only"


def measure(way):
    if way == WAYS[1]:
        import numba

        from surfbranch import jit

        jit.OPTIONS.pop("no_cfunc_wrapper")
        jit.LEAN, jit.INLINED = jit.OPTIONS, jit.OPTIONS | {"forceinline": True}
        jit.compiled = numba.njit(cache=True, **jit.OPTIONS)
    model = surfbranch.Model(PAPER, ratio=1)
    first = [timed(lambda: model.survival(TIMES))[0]]
    first += [timed(lambda s=s: model.simulate(TIMES, 10, sampler=s, threads=1))[0] for s in ("renewal", "walk")]
    trees = {"renewal": 300_000, "walk": 20_000}
    later = [timed(lambda s=s: model.simulate(TIMES, trees[s], sampler=s, threads=1))[0] / trees[s] for s in trees]
    print(*(f"{seconds:.2f}" for seconds in first), *(f"{1e6 * seconds:.1f}" for seconds in later))


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(measure(sys.argv[1]))
    row("Way", "Cache", "First curve", "First renewal", "First walk", "renewal (us a tree)", "walk (us a tree)")
    for way in WAYS:
        with tempfile.TemporaryDirectory() as folder:
            for cache in ("empty", "warm"):
                environment = os.environ | {"NUMBA_CACHE_DIR": folder}
                row(
                    way,
                    cache,
                    *subprocess.check_output([sys.executable, __file__, way], env=environment, text=True).split(),
                )
