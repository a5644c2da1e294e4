"""Ctrl-C in simulations that would take hours. They run in a process of their own, which ends whatever happens."""

import subprocess
import sys

import pytest

# The signal is raised in the timer's thread, where it wakes no other.
SCRIPT = """
import signal, sys, threading, time
from surfbranch import *

def interrupt():
    global began
    began = time.process_time()
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.alarm(500)
PAPER, CROWD = Annulus(0.1, 1), {"at": "catalytic", "count": 100_000}
for model, t, asked in map(eval, sys.argv[1:]):
    model.simulate([1e-3], 10, **asked)
    try:
        threading.Timer(0.4, interrupt).start()
        model.simulate([t], 10**12, threads=3, **asked)
    except KeyboardInterrupt:
        for thread in set(threading.enumerate()) - {threading.current_thread()}:
            thread.join()
        print(time.process_time() - began)
"""
RENEWAL = [
    "Model(PAPER, ratio=1), 10, {}",
    "Model(PAPER, ratio=1), 1e5, {'start': CROWD}",
    "Model(PAPER, ratio=1, offspring={3: 1}), 1e5, {'start': CROWD}",
]
# Where hardly anything reacts, a single life takes millions or billions of steps.
WALK = [
    "Model(PAPER, ratio=1), 10, {'sampler': 'walk'}",
    "Model(Annulus(0.1, 1, qa=1e-9), qc=1e-9), 1e12, {'sampler': 'walk'}",
    "Model(Composite({'polygon': [[0, 0], [1, 0], [0, 1]], 'kind': 'absorbing', 'qa': 1e-6})), 1e12, "
    "{'start': {'at': 'uniform', 'count': 1000}}",
]


@pytest.mark.parametrize("cases", [RENEWAL, pytest.param(WALK, marks=pytest.mark.slow)], ids=["renewal", "walk"])
def test_ctrl_c_leaves_under_a_second_of_work(cases):
    done = subprocess.run([sys.executable, "-c", SCRIPT, *cases], capture_output=True, text=True)
    seconds = list(map(float, done.stdout.split()))
    assert len(seconds) == len(cases) and max(seconds) < 1, done.stdout + done.stderr
