import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest
from projects import SMALL, SOLVER_ONLY, Project

from surfbranch.inverse.answer import Reporter
from surfbranch.planning.blocks import Block
from surfbranch.planning.costs import STARTUP_SECONDS
from surfbranch.planning.orders import Order
from surfbranch.planning.progress import Progress, Stage


def block(name, kind, *seconds):
    return Block(name, [Order(kind, f"{name}{n}", "", {}, (), "", {}, ["x"], one, 1) for n, one in enumerate(seconds)])


@pytest.fixture
def log(tmp_path):
    (tmp_path / "logs").mkdir()

    def append(name, text):
        with open(tmp_path / f"logs/{name}.log", "a") as file:
            file.write(text)

    return append


def test_results_are_counted_from_whole_lines_of_this_attempts_log(tmp_path, log):
    progress, curves = Progress(tmp_path, 1), block("a", "curve", 1, 1, 1)
    progress.expect([block("b", "fit", 1), curves])
    log("a", "stored: from an earlier run, in 1.00 s\n")
    progress.begin(curves, 0)
    log("a", "a\nstored: one, in 1.00 s\nx.py:3: RuntimeWarning: slow\nerror: two: no")
    assert progress.read(1) == ["x.py:3: RuntimeWarning: slow"]
    assert progress.stages() == [Stage("curves", 1, 0, 3, True), Stage("fits", 0, 0, 1, False)]
    log("a", "pe\nstored: three, before this job\n")
    assert progress.end("a", False, 2) == ["error: two: nope"]
    assert progress.stages()[0] == Stage("curves", 2, 1, 3, False)


def test_a_long_search_shows_what_it_is_doing(tmp_path, log, monkeypatch):
    clock, progress = iter([0, 1, 7, 8]), Progress(tmp_path, 1)
    progress.begin(block("a", "infer", 1), 0)
    with monkeypatch.context() as patch:
        patch.setattr("time.monotonic", lambda: next(clock))
        reporter = Reporter(lambda line: log("a", f"{line}\n"))
        for reporter.task in ("the start", "the middle", "the end"):
            reporter.count()
    progress.read(8)
    assert progress.stages() == [Stage("inference", 0, 0, 1, True, "the middle; step 2, after 7 s")]


def test_a_job_that_dies_without_a_word_gets_an_error(tmp_path, log):
    progress = Progress(tmp_path, 1)
    progress.begin(block("a", "shard", 1), 0)
    (line,) = progress.end("a", False, 1)
    assert line.startswith("error: a: the job failed without a message") and "a.log" in line


def test_the_time_left_follows_the_measured_pace_and_a_shards_own_word(tmp_path, log):
    progress, first = Progress(tmp_path, 2), block("a", "curve", *[1] * 100)
    progress.expect([first, *(block(name, "curve", *[1] * 100) for name in "bcd")])
    assert progress.seconds_left(0) == pytest.approx(200, rel=0.03)
    progress.begin(first, 0)
    log("a", "stored: one, in 5.00 s\n" * 100)
    progress.end("a", True, 500)
    assert progress.seconds_left(500) == pytest.approx(750, rel=0.03)

    progress, shard = Progress(tmp_path, 8), block("s", "shard", 10)
    progress.begin(shard, 0)
    assert progress.seconds_left(100 + STARTUP_SECONDS) == pytest.approx(25)
    log("s", "shard: 10% of 5 trees, about 900 s left\n")
    progress.read(100)
    assert progress.seconds_left(400) == 600


def test_without_a_terminal_a_run_prints_a_few_plain_lines_and_logs_the_jobs(finished):
    assert finished.printed.count("\n") < 40 and "\x1b" not in finished.printed
    assert re.search(r"curves: 3 of 3.* \(\d+ s so far, about \d+ s left\)", finished.printed)
    assert "Finished jobid" not in finished.printed and "steps (" not in finished.printed
    (log,) = finished.folder.glob(".snakemake/log/*")
    assert "rule curve:" in log.read_text() and "Finished jobid" in log.read_text()


def screen_after(printed):
    """What a terminal shows in the end."""
    lines = []
    for back, text in re.findall(r"(?:\x1b\[(\d+)F\x1b\[J)?((?:[^\x1b]|\x1b\[\d+m)*)", printed):
        lines = lines[: len(lines) - int(back or 0)] + text.splitlines()
    return "\n".join(lines)


@pytest.mark.slow
def test_a_terminal_keeps_one_display_and_the_errors_above_it(project):
    for curve in project.output.glob("volterra/curve-*.parquet"):
        curve.unlink()
    next(project.output.glob("kernels/reactive-*.arrays.parquet")).write_text("damaged")
    project.edit(ratios=[0.5, 0.7])
    project.environment["TERM"] = "xterm"
    ours, theirs = pty.openpty()
    process, printed = project.start(stdout=theirs, stdin=subprocess.DEVNULL), b""
    os.close(theirs)
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            printed += chunk
    assert process.wait() != 0
    screen = screen_after(printed.decode())
    assert printed.count(b"curves     [") > 2 and b" left" in printed
    assert screen.count("curves     [") == 1 and "CalledProcessError" not in screen
    assert re.search(r"(?s)error: curve .*is truncated or damaged.*curves +\[#+\.+\] 3 of 5, 2 failed\n", screen)


@pytest.mark.slow
def test_snakemakes_own_lines_appear_on_request(tmp_path):
    printed = Project(tmp_path, SOLVER_ONLY).run("--quiet", "host")
    assert "rule curve:" in printed and "Finished jobid" in printed and "so far" not in printed


@pytest.mark.slow
def test_later_rounds_of_a_target_error_join_the_display(project):
    renewal = SMALL["monte_carlo"]["renewal"] | {"target_error": 0.01, "max_shards": 4}
    project.edit(monte_carlo={"renewal": renewal})
    assert "simulation: 5 of 5" in project.run()
