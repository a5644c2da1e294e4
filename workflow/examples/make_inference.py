"""Write inference.csv: simulated extinction times, censored at t = 3."""

from pathlib import Path

import numpy as np

import surfbranch

model = surfbranch.Model(surfbranch.Shell(0.2, 1.0, qa=4), qc=5, diffusivity=0.6)
times = model.extinction_quantile(np.random.default_rng(1).random(300))
rows = [f"{min(t, 3):.4g},{int(t < 3)}\n" for t in times]
Path(__file__).with_name("inference.csv").write_text("t,extinct\n" + "".join(rows))
