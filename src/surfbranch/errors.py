"""The failures that surfbranch reports on purpose. Commands print them without a traceback."""


class SurfbranchError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(SurfbranchError, ValueError):
    """A study, an argument or a stored file is invalid."""


class AccuracyError(SurfbranchError, ArithmeticError):
    """A result cannot be computed to the promised accuracy."""


class RangeWarning(RuntimeWarning):
    """A result lies beyond the range of a double, and is returned as inf or 0."""
