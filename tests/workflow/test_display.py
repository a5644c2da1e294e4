import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest
from projects import SMALL, SOLVER_ONLY, Project

from surfbranch.inverse.answer import Reporter
from surfbranch.planning.costs import STARTUP_SECONDS
from surfbranch.planning.progress import Progress, Stage


def test_jobs_are_counted_and_their_errors_are_told_in_whole_lines(tmp_path):
    progress = Progress({"curve": {"a": 1}, "fit": {}}, {"curve": 3, "fit": 1, "settings": 4, "theirs": 1}, 1)
    progress.begin(1, "curve", log := tmp_path / "a.log", 0)
    progress.begin(2, "theirs", log, 0)
    log.write_text("a\nx.py:3: RuntimeWarning: slow\nerror: two: no")
    assert progress.read(1) == ["x.py:3: RuntimeWarning: slow"]
    assert progress.stages() == [Stage("curves", 0, 0, 3, True), Stage("fits", 0, 0, 1, False)]
    log.write_text(log.read_text() + "pe\n")
    assert progress.end(1, False, 2, {}) == ["error: two: nope"] and progress.end(2, False, 2, {}) == []
    assert progress.stages()[0] == Stage("curves", 0, 1, 3, False)


def test_a_long_search_shows_what_it_is_doing(tmp_path, monkeypatch):
    clock, progress = iter([0, 1, 7, 8]), Progress({"infer": {}}, {"infer": 1}, 1)
    progress.begin(1, "infer", log := tmp_path / "a.log", 0)
    with monkeypatch.context() as patch:
        patch.setattr("time.monotonic", lambda: next(clock))
        reporter = Reporter(lambda line: log.write_text(f"{line}\n"))
        for reporter.task in ("the start", "the middle", "the end"):
            reporter.count()
    progress.read(8)
    assert progress.stages() == [Stage("inference", 0, 0, 1, True, "the middle; step 2, after 7 s")]


def test_a_job_that_dies_without_a_word_gets_an_error(tmp_path):
    progress = Progress({"shard": {}}, {"shard": 1}, 1)
    progress.begin(1, "shard", tmp_path / "a.log", 0)
    (line,) = progress.end(1, False, 1, {})
    assert line.startswith("error: shard: the job failed without a message") and "a.log" in line


def test_the_time_left_follows_the_measured_pace_and_a_shards_own_word(tmp_path):
    progress = Progress({"curve": dict.fromkeys("abcd", 100)}, {"curve": 4}, 2)
    assert progress.seconds_left(0) == pytest.approx(200, rel=0.03)
    progress.begin(1, "curve", tmp_path / "a.log", 0)
    progress.end(1, True, 500, {})
    assert progress.seconds_left(500) == pytest.approx(750, rel=0.03)

    progress = Progress({"shard": {"s": 10}}, {"shard": 1}, 8)
    progress.begin(1, "shard", log := tmp_path / "s.log", 0)
    assert progress.seconds_left(1) == pytest.approx(9 + STARTUP_SECONDS) and progress.seconds_left(100) == 25
    log.write_text("shard: 10% of 5 trees, about 900 s left\n")
    progress.read(100)
    assert progress.seconds_left(400) == 600


def test_without_a_terminal_a_run_prints_a_few_plain_lines_and_logs_the_jobs(finished):
    assert finished.printed.count("\n") < 40 and "\x1b" not in finished.printed
    assert re.search(r"curves: 2 of 2.* \(\d+ s so far, about \d+ s left\)", finished.printed)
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
    project.chunks("curve")[0].unlink()
    project.damage("start")
    project.edit(control=True)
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
    assert re.search(r"(?s)error: curve .*is truncated or damaged.*curves +\[\.+\] 0 of 1, 1 failed\n", screen)


@pytest.mark.slow
def test_snakemakes_own_lines_appear_on_request(tmp_path):
    printed = Project(tmp_path, SOLVER_ONLY).run("--quiet", "host")
    assert "rule curve:" in printed and "Finished jobid" in printed and "so far" not in printed


@pytest.mark.slow
def test_later_rounds_of_a_target_error_join_the_display(project):
    renewal = SMALL["monte_carlo"]["renewal"] | {"target_error": 0.01, "max_shards": 4}
    project.edit(monte_carlo={"renewal": renewal})
    # The first two shards exist. A round, two more shards, a round, and `settled` follow.
    assert "simulation: 5 of 5" in project.run()
