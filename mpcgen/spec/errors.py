"""The errors and warnings that a user can cause, and put right."""


class UserError(Exception):
    """A mistake that the command line reports in one message, without a traceback."""


class SpecError(UserError, ValueError):
    """A spec is wrong. The message names the field, the value and the remedy."""


class BuildError(UserError, RuntimeError):
    """A sound spec could not be written, compiled or fitted to its target."""


class SpecWarning(UserWarning):
    """A spec builds, but may not do what its author means."""
