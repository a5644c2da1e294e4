import os

import pytest
from hypothesis import HealthCheck, settings

# Each test process has one core to itself.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


# .ci/run sets this. A library that fails to import must not make the tests pass by skipping them.
NO_SKIPS = "SURFBRANCH_NO_SKIPS"
# A shallow clone is a sound checkout.
EXCUSE = "needs the project's history"


def _failed_if_skipped(report):
    if report.skipped and os.environ.get(NO_SKIPS) and EXCUSE not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"{NO_SKIPS} is set, so no test may be skipped: {report.longrepr}"
        vars(report).pop("wasxfail", None)
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _failed_if_skipped((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _failed_if_skipped((yield))
