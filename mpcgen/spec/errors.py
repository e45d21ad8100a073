"""The errors and warnings that a user can cause, and put right."""


class UserError(Exception):
    """A mistake that the command line reports in one message, without a traceback."""


class SpecError(UserError, ValueError):
    """A spec is wrong. The message names the field, the value and the remedy. It is a ValueError.

    Example:
        >>> Input("valve", min=1, max=0)
        Traceback (most recent call last):
        mpcgen.spec.errors.SpecError: Input 'valve' has min 1 above max 0; swap them or correct one.
    """


class BuildError(UserError, RuntimeError):
    """A sound spec could not be written, compiled or fitted to its target."""


class SpecWarning(UserWarning):
    """A spec builds, but may not do what its author means."""
