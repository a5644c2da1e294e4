"""Runs that are drawn particle by particle, and so owe nothing to the equations whose solutions are fitted to them."""

import numpy as np
import yaml

import surfbranch
from surfbranch.domains import domain_of
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.theory.medium import Options


def families(shape, qc, diffusivity, ends, seed):
    """In a radial shape, from its catalytic wall: each run's count at its end, and the time of its last death."""
    sampler = domain_of(shape, Options()).renewal(qc, ["catalytic"])
    run, born, counts, last = np.arange(len(ends)), np.zeros(len(ends)), np.zeros(len(ends), int), np.zeros(len(ends))
    generation = 0
    while len(run):
        lives = sample_lives(sampler, len(run), (seed, generation := generation + 1))
        died = born + lives.lifetimes / diffusivity
        np.add.at(counts, run[died > ends[run]], 1)
        np.maximum.at(last, run, died)
        split = lives.catalysed & (died <= ends[run])
        run, born = np.repeat(run[split], 2), np.repeat(died[split], 2)
    return counts, last


def table(kind, shape, qc, diffusivity, ends, seed):
    counts, last = families(shape, qc, diffusivity, ends, seed)
    return (ends, counts) if kind == "count" else (np.minimum(last, ends), counts == 0)


def study(folder, entries, kind=None, times=(), outcomes=(), free=("qc", "diffusivity")):
    """The study with these data, if there are any."""
    if kind:
        rows = "".join(f"{t!r},{int(outcome)}\n" for t, outcome in zip(map(float, times), outcomes, strict=True))
        (folder / "runs.csv").write_text(f"t,{kind}\n{rows}")
        entries = entries | {"infer": {"data": "runs.csv", "free": list(free)}}
    (folder / "study.yaml").write_text(yaml.safe_dump(entries))
    return surfbranch.load(folder / "study.yaml")
