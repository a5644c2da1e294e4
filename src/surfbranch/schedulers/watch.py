"""What a run on a cluster needs, and Snakemake's executors do not do.

They lose track of jobs when interrupted, know nothing of those that a killed run left, wait for jobs that can never
start, and do not say why a job failed.
"""

import atexit
import json
import logging
import os
import re
import shutil
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from surfbranch.schedulers import causes
from surfbranch.schedulers.checks import SlurmChecks
from surfbranch.schedulers.dialects import FILTERS, SCHEDULERS, find_scheduler
from surfbranch.schedulers.jobs import NAME_VARIABLE, Jobs
from surfbranch.schedulers.profiles import refuse_ignored_profile
from surfbranch.tables.files import write_text

# In the output folder, this names the jobs of a run for as long as any may be in the queue.
QUEUED = ".queued.json"
# Cancelled jobs get this long to leave the queue. Slurm gives them 30 seconds to end by themselves.
LEAVING_SECONDS = 60
# After Ctrl-C, Snakemake may go on submitting, so the queue is emptied this often until it stops.
SWEEP_SECONDS = 5
SNAKEMAKE_LOGGER = "snakemake.logging"


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


class Watch(logging.Handler):
    """It hears of failed jobs through Snakemake's log."""

    def __init__(self, workflow: Any, root: Path) -> None:
        super().__init__(logging.ERROR)
        self._workflow, self._root = workflow, root
        self._jobs: Jobs | None = None
        self._slurm: SlurmChecks | None = None
        self._interrupted = self._stopped = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._sweep, daemon=True)
        self._said: set[str] = set()
        self._failures: list[str] = []

    def start(self) -> None:
        """Call this once the output folder is locked."""
        refuse_ignored_profile(sys.argv[1:], Path(self._workflow.rundir), Path(self._workflow.main_snakefile))
        self._cancel_leftovers()
        self._jobs = self._name_jobs()
        if not self._jobs:
            return
        facts = {"output": str(self._root.resolve()), "scheduler": self._jobs.scheduler.name, "name": self._jobs.name}
        write_text(self._root / QUEUED, json.dumps(facts))
        logging.getLogger(SNAKEMAKE_LOGGER).addHandler(self)
        # Snakemake calls no hook after a second Ctrl-C, or after an error of its own.
        atexit.register(self.stop)
        self._thread.start()
        previous = signal.getsignal(signal.SIGINT)
        if callable(previous) and threading.current_thread() is threading.main_thread():

            def interrupt(*arguments: Any) -> None:
                if not (self._interrupted or self._stopped):
                    self._interrupted = True
                    self._wake.set()
                previous(*arguments)

            signal.signal(signal.SIGINT, interrupt)

    def stop(self) -> list[str]:
        """Leave no job in the queue. Return the failures that the jobs' own logs do not tell of."""
        if self._jobs and not self._stopped:
            self._stopped = True
            self._wake.set()
            logging.getLogger(SNAKEMAKE_LOGGER).removeHandler(self)
            self._empty(self._jobs)
        return self._failures

    def _name_jobs(self) -> Jobs | None:
        """None unless the run uses one of our cluster profiles, or a profile like them."""
        workflow = self._workflow
        if not workflow.non_local_exec or workflow.remote_execution_settings.immediate_submit:
            return None
        if workflow.executor_plugin.name == "slurm":
            executor = workflow.scheduler._executor
            self._slurm = SlurmChecks(executor, workflow.execution_settings.latency_wait, self._say_once)
            # The executor's squeue inherits these.
            for key in [key for key in os.environ if key.startswith(FILTERS)]:
                del os.environ[key]
            os.environ["SQUEUE_ALL"] = "1"
            return Jobs(SCHEDULERS["slurm"], executor.run_uuid)
        if "surfbranch-queue" in getattr(workflow.executor_settings, "submit_cmd", ""):
            scheduler = find_scheduler()
            # PBS and Grid Engine list only ten letters of a name.
            os.environ[NAME_VARIABLE] = f"sb{os.urandom(4).hex()[:7]}"
            return Jobs(scheduler, os.environ[NAME_VARIABLE])
        return None

    def _cancel_leftovers(self) -> None:
        try:
            facts = json.loads((self._root / QUEUED).read_text("utf-8"))
            output, jobs = facts["output"], Jobs(SCHEDULERS[facts["scheduler"]], facts["name"])
        except (OSError, ValueError, LookupError, TypeError):
            return
        # If the folder is a copy, the jobs are those of the original's run.
        if output == str(self._root.resolve()) and shutil.which(jobs.scheduler.canceller):
            _say("The last run was killed. Cancelling any jobs that it left in the queue.")
            self._empty(jobs)

    def _empty(self, jobs: Jobs) -> None:
        if jobs.cancel_all(LEAVING_SECONDS):
            (self._root / QUEUED).unlink(missing_ok=True)
            jobs.forget()
        else:
            _say(f"warning: jobs named {jobs.name} may still be queued; cancel them with {jobs.scheduler.canceller}")

    def _sweep(self) -> None:
        assert self._jobs
        self._wake.wait()
        while not self._stopped:
            if self._jobs.cancel_all(SWEEP_SECONDS):
                self._say_once("The run's jobs are cancelled. Snakemake may take a while to stop.")
            threading.Event().wait(SWEEP_SECONDS)

    def _say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            _say(line)

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "event", None) != "job_error" or self._interrupted:
            return
        event = vars(record)
        job = next((job for job in list(self._workflow.scheduler.running) if job.jobid == event["jobid"]), None)
        if job is None or job.is_local:
            return
        external, log = event["aux"].get("external_jobid"), Path(job.log[0] if job.log else job.name)
        cause, output = self._cause(external, event["rule_msg"] or "", event["log"])
        last = job.attempt > job.restart_times
        if not cause and (own := re.findall(r"(?m)^error: .*", causes.read_log(log))):
            for line in own[:3]:
                self._say_once(line)
            return
        asked = f"{job.resources.get('mem_mb')} MB, {job.resources.get('runtime')} min"
        cause = cause.replace("RULE:", f"{job.name}:") or "failed"
        line = f"{log.stem}: job {f'{external} ' if external else ''}({asked}) {cause}"
        line += f"; its output is in {output}" if output and os.path.exists(output) else ""
        _say(f"error: {line}" if last else f"warning: {line}. It is tried again.")
        if last:
            self._failures.append(f"error: {line}")

    def _cause(self, job: str | None, message: str, logs: list[str]) -> tuple[str, str]:
        """The cause, if it lies outside the job, and the file that holds the job's output."""
        assert self._jobs
        if not job:
            answer = re.sub(r"(?s)^Error submitting.*?\n|sbatch call:.*|For further error details.*", "", message)
            return f"was not submitted: {' '.join(answer.split())}", ""
        if not self._slurm:
            return self._jobs.failure(job)
        text = f"{message}\n{causes.read_log(Path(logs[-1]))}"
        return self._slurm.causes.get(job) or causes.cause_in(text) or causes.signal_in(text), logs[-1]
