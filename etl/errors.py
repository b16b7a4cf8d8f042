"""The errors that the command line prints as one line, without a traceback."""


class EtlError(Exception):
    """Something went wrong that is not the user's doing. Exit status 1."""

    exit_status = 1


class UserError(EtlError):
    """The input or the options are at fault. Name the thing, the cause and the way out."""

    exit_status = 2
