"""The result of one of the checks that a side must survive."""

from dataclasses import dataclass
from enum import StrEnum, auto

from bids_lateral.methods.verdict.doubts import Code, Doubt


class Outcome(StrEnum):
    """How a check came out. The values are stored in the table of checks."""

    PASSED = auto()
    FAILED = auto()
    NOT_CHECKED = auto()


@dataclass(frozen=True)
class CheckResult:
    """What one check found in one map.

    Attributes
    ----------
    name : str
        The check's stored name, such as ``position``.
    title : str
        What the check asks, as a line of the report's checklist.
    outcome : Outcome
        Passed, failed, or could not be checked.
    finding : str
        What was found, or why it could not be checked, as a clause with no full stop.
    figure, limit : float, optional
        The measurement, and the value beyond which the check fails.
    unit : str, optional
        The unit of ``figure`` and ``limit``, such as ``mm``.
    code : str, optional
        The doubt that a failure raises.
    """

    name: str
    title: str
    outcome: Outcome
    finding: str
    figure: float | None = None
    limit: float | None = None
    unit: str | None = None
    code: str | None = None

    @property
    def doubt(self) -> Doubt | None:
        """The doubt that withholds the verdict, or None unless the check failed."""
        if self.outcome != Outcome.FAILED:
            return None
        return Doubt(Code(self.code or Code.UNSPECIFIED), self.finding)
