"""The status checks of Snakemake's Slurm executor, completed.

By itself it waits for ever on a job that was preempted, has left the queue or can never start, and it forgets all jobs
when its query fails. Only methods of Snakemake's interface for executors are wrapped here.
"""

import os
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

from surfbranch.schedulers import causes
from surfbranch.schedulers.dialects import SCHEDULERS, Entry, SchedulerError
from surfbranch.tables.files import modified

SLURM = SCHEDULERS["slurm"]


def _queue_id(info: Any) -> str:
    """The executor keeps the number of a job, but not its cluster."""
    named = [*map(info.job.resources.get, ("cluster", "clusters", "slurm_cluster")), os.environ.get("SBATCH_CLUSTERS")]
    return ";".join([info.external_jobid, *[name for name in named if name][:1]])


class SlurmChecks:
    """The executor is asked only about jobs that have ended. What it leaves open is decided here."""

    def __init__(self, executor: Any, latency: float, warn: Callable[[str], None]) -> None:
        """A finished job's files may take `latency` seconds to show."""
        self._executor, self._latency, self._warn = executor, latency, warn
        self._reported: set[str] = set()
        self._missed: dict[str, float] = {}
        self._before: dict[str, int] = {}
        self.causes: dict[str, str] = {}
        self._own_submit, executor.run_jobs = executor.run_jobs, self._submit
        self._own_check, executor.check_active_jobs = executor.check_active_jobs, self._check
        executor.report_job_success = self._noting(executor.report_job_success)
        executor.report_job_error = self._noting(executor.report_job_error)

    def _noting(self, report: Callable[..., None]) -> Callable[..., None]:
        def noted(job_info: Any, *arguments: Any, **options: Any) -> None:
            self._reported.add(job_info.external_jobid)
            report(job_info, *arguments, **options)

        return noted

    def _submit(self, jobs: list[Any]) -> None:
        self._before |= {str(path): modified(path) for job in jobs for path in job.output}
        self._own_submit(jobs)

    async def _check(self, active: list[Any]) -> AsyncIterator[Any]:
        self._reported.clear()
        try:
            clusters = {_queue_id(info).partition(";")[2] for info in active}
            queue = {job: entry for cluster in clusters for job, entry in SLURM.queue(cluster).items()}
        except SchedulerError as error:
            self._warn(causes.unanswered(str(error)))
            asked, listed = active, []
        else:
            listed = [(info, queue.get(_queue_id(info))) for info in active]
            # Of a preempted job, the executor would say that Slurm resumes it.
            asked = [info for info, entry in listed if not entry or not (entry.alive or entry.reason == "PREEMPTED")]
        async for _ in self._own_check(asked):
            pass
        for info, entry in listed:
            if info.external_jobid not in self._reported:
                self._judge(info, entry)
        for info in active:
            if info.external_jobid not in self._reported:
                yield info

    def _judge(self, info: Any, entry: Entry | None) -> None:
        if not entry:
            self._judge_by_files(info)
            return
        self._missed.pop(info.external_jobid, None)
        if entry.state == "succeeded":
            self._executor.report_job_success(info)
        elif entry.state == "ended":
            self._fail(info, f"ended as {entry.reason}")
        elif entry.state == "stuck":
            self._give_up(info, causes.never_starts(entry.reason))
        elif entry.reason:
            self._warn(causes.waits(entry.reason))

    def _judge_by_files(self, info: Any) -> None:
        """The outputs of an earlier run stay until the job starts, and do not count."""
        now, log = time.monotonic(), causes.read_log(Path(info.aux["slurm_logfile"]))
        # The log comes first, since a user's rule that was stopped may leave half a file.
        if causes.cause_in(log) or "Error in rule" in log:
            self._fail(info, "left the queue")
        elif all(modified(path) not in (0, self._before.get(str(path))) for path in info.job.output):
            self._executor.report_job_success(info)
        elif now - self._missed.setdefault(info.external_jobid, now) > self._latency:
            self._give_up(info, causes.VANISHED if log else causes.UNSTARTED)

    def _give_up(self, info: Any, cause: str) -> None:
        SLURM.cancel([_queue_id(info)])
        self.causes[info.external_jobid] = cause
        self._fail(info, cause)

    def _fail(self, info: Any, words: str) -> None:
        message = f"Slurm job {info.external_jobid} {words}. "
        self._executor.report_job_error(info, msg=message, aux_logs=[str(info.aux["slurm_logfile"])])
