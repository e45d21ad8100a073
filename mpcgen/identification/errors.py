"""What identification reports to its user."""

from ..spec.errors import SpecWarning, UserError


class RecordingError(UserError, ValueError):
    """A recording cannot be read or fitted. The message names the cause, the row and the remedy."""


class FitWarning(SpecWarning):
    """A model was fitted, but there is a reason to doubt it."""
