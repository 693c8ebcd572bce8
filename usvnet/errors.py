"""Errors a user can mend. The command line prints them without a traceback."""


class UsvnetError(Exception):
    """A problem whose message names the file, the cause and what to do.

    Example:
        >>> try:
        ...     usvnet.open_run("nowhere")
        ... except usvnet.UsvnetError as error:
        ...     print(error)
        nowhere: ...
    """


class InputError(UsvnetError):
    """A file cannot be read or used. Exit status 1.

    Example:
        >>> usvnet.table_shapes("mouse.wav")
        Traceback (most recent call last):
        usvnet.errors.InputError: mouse.wav: ...
    """


class UsageError(UsvnetError):
    """The call itself is wrong: a bad setting, a missing path. Exit status 2.

    Example:
        >>> usvnet.detect("recordings", "misspelt", treshold=0.3)
        Traceback (most recent call last):
        usvnet.errors.UsageError: treshold is not a setting of detect ...
    """


class WriteError(UsvnetError):
    """A result cannot be written. Exit status 1.

    Example:
        >>> usvnet.open_run("results").export("csv", "mouse.wav/calls.csv")
        Traceback (most recent call last):
        usvnet.errors.WriteError: ...calls.csv: cannot be written ...
    """
