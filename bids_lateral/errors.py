"""Errors that a user can act on. The commands show them as one message, without a traceback."""


class InputError(Exception):
    """A file or an option cannot be used: what it is, why, and what to do about it."""

    def __init__(self, source: object, cause: str, remedy: str) -> None:
        super().__init__(source, cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    def __str__(self) -> str:
        return f"{self.source}: {self.cause.rstrip('.')}. {self.remedy}".rstrip()


class UnusableDataError(ValueError):
    """Well-formed arrays that cannot support the analysis; the caller knows which file it was."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause.rstrip('.')}. {self.remedy}"


def describe_fault(error: BaseException) -> str:
    """The cause and remedy of any fault, in the user's data or elsewhere."""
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
