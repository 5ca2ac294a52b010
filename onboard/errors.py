"""The two failures that a command reports as a message instead of a traceback."""


class InputError(ValueError):
    """A file, option or value is unusable. The message names it. Exit status 2."""


class RunError(RuntimeError):
    """The input was fine, but the job could not be done. Exit status 1."""
