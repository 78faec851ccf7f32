"""The failures that users see as a message, without a traceback."""


class GridhedgeError(Exception):
    """A failure whose message says all that the user needs."""

    exit_code = 1


class InputError(GridhedgeError):
    """The case, a stored file or an option is wrong."""

    exit_code = 2


class SolveError(GridhedgeError):
    """The problem has no solution, or a solver gave no answer that can be trusted."""
