"""Errors that a user can cause."""


class KspaceError(Exception):
    """Base of every error that a user can cause. Its message names the cause and the way out."""


class CancelledError(KspaceError):
    """A run was stopped through its ``cancel`` event."""
