"""Errors whose message, naming a cause and a remedy, is all that the user needs to see."""


class SunaheadError(Exception):
    """The work failed."""

    exit_status = 1


class UsageError(SunaheadError):
    """The config or the command line is wrong."""

    exit_status = 2
