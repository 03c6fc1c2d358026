"""Errors that a user can act on. The commands show them as one message, without a traceback."""


class InputError(Exception):
    """A file or an option cannot be used.

    Parameters
    ----------
    source : object
        The file or option at fault, as the message should name it.
    cause : str
        What is wrong with it.
    remedy : str
        What the user can do about it, as a whole sentence.
    """

    def __init__(self, source: object, cause: str, remedy: str) -> None:
        super().__init__(source, cause, remedy)
        self.source = str(source)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.source}: {self.cause.rstrip('.')}. {self.remedy}".rstrip()


class UnusableDataError(ValueError):
    """Well-formed arrays cannot support the analysis. The caller adds the name of the file.

    Parameters
    ----------
    cause : str
        What is wrong with the data.
    remedy : str
        What the user can do about it, as a whole sentence.
    """

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause.rstrip('.')}. {self.remedy}"


def describe_fault(error: BaseException) -> str:
    """Describe any exception for the user, with its cause and a remedy.

    Parameters
    ----------
    error : BaseException
        A fault in the user's data, in the system or in this package.

    Returns
    -------
    str
        The message, without a traceback.
    """
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the memory ran out. Allow more, or lower --nprocs, and run again."
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return (
            f"{place}{error.strerror or error}. Check the free space and permissions of the "
            "output, work and temporary folders, and run again."
        )
    return f"an internal error occurred ({error!r}). Please report it, with the log in logs/."
