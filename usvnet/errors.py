"""Errors a user can mend. The command line prints them without a traceback."""


class UsvnetError(Exception):
    """A problem whose message names the file, the cause and the mend."""


class InputError(UsvnetError):
    """A file cannot be read or used. Exit status 1."""


class UsageError(UsvnetError):
    """The call itself is wrong: a bad setting, a missing path. Exit status 2."""


class WriteError(UsvnetError):
    """A result cannot be written. Exit status 1."""
