"""The failures that surfbranch reports on purpose. Commands print them without a traceback."""

import errno


class SurfbranchError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(SurfbranchError, ValueError):
    """A study, an argument or a stored file is invalid."""


class AccuracyError(SurfbranchError, ArithmeticError):
    """A result cannot be computed to the promised accuracy."""


class MemoryShortage(AccuracyError):
    """This machine, or this job's share of it, is too small. Elsewhere the same request may succeed."""


class IllConditioned(AccuracyError):
    """Under a fast flow, rounding can move an eigenvalue far more than it moves any curve.

    `bound` lies below the eigenvalue, and is positive, if that much is certain.
    """

    def __init__(self, message: str, bound: float | None = None) -> None:
        super().__init__(message)
        self.bound = bound


class RangeWarning(RuntimeWarning):
    """A result lies beyond the range of a double, and is returned as inf or 0."""


class InputWarning(UserWarning):
    """An input was mended, or could be read in more than one way."""


def describe(error: SurfbranchError | OSError) -> str:
    if not isinstance(error, OSError):
        return str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "the disk is full; free some space and run again, and the finished jobs will be kept"
    return f"{error.filename or 'a file'}: {error.strerror or error}; mend that and run again"
