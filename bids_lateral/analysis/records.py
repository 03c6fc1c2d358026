"""What is stored about each analysis, beside its numbers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from bids_lateral.analysis.details import Details
from bids_lateral.inputs.names import COMBINED, Kind, analysis_key
from bids_lateral.methods.verdict.check_results import CheckResult
from bids_lateral.methods.verdict.doubts import Doubt, Notice
from bids_lateral.methods.verdict.rules import Judgement, Uncertainty, Verdict


@dataclass
class RunRecord:
    """One run: ``used``, ``excluded`` for its quality, or ``failed`` for a fault in its files.

    ``files`` maps a role (``motion``, ``design``) to a path within the output folder.
    """

    name: str
    status: Literal["used", "excluded", "failed"] = "used"
    reason: str | None = None
    n_volumes: int | None = None
    n_kept: int | None = None
    seconds: float | None = None
    censored: float | None = None
    # The share that the default limit on motion would censor, where the user chose another.
    moving: float | None = None
    mean_fd: float | None = None
    dof: float | None = None
    # The median temporal SNR of each side's language regions, before smoothing.
    tsnr: dict[str, float] = field(default_factory=dict)
    motion_collinearity: dict[str, float] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)

    @property
    def kept_seconds(self) -> float:
        return (self.seconds or 0) * (self.n_kept or 0) / (self.n_volumes or 1)


def mean_over_volumes(runs: Sequence[RunRecord], name: str) -> float | None:
    """The mean of a field, over the volumes of the runs that have it."""
    known = [(getattr(r, name), r.n_volumes or 0) for r in runs if getattr(r, name) is not None]
    return sum(x * n for x, n in known) / sum(n for _, n in known) if known else None


@dataclass
class MapRecord:
    """One map that has indices; ``files`` maps ``map``, ``curves`` and ``areas`` to paths.

    ``judgements`` hold each region's headline LI as the person's summary weighs it.
    """

    measure: str
    contrast: str | None
    stat: str
    top10_cut: float | None
    expression: str | None = None
    files: dict[str, str] = field(default_factory=dict)
    judgements: dict[str, Judgement] = field(default_factory=dict)
    # Each side's delay in seconds, by lobe, and the shift of the events that fits best.
    timing: dict[str, Any] = field(default_factory=dict)
    # The checks that a side must survive, in the order of the report's checklist.
    checks: list[CheckResult] = field(default_factory=list)

    def owns(self, row: Mapping[Any, Any]) -> bool:
        """Whether one of its analysis's rows of the laterality table is this map's."""
        return row["measure"] == self.measure and self.contrast in (None, row["contrast"])


@dataclass
class Analysis:
    """One branch of the workflow for one session, task and space.

    Attributes
    ----------
    error
        Why there is no result.
    is_language
        Whether the task counts towards the summary and the concordance.
    settings
        The choices that shaped the result; people are pooled only where these agree.
    files
        Path of every file written, within the output folder, sidecars included.
    roles
        Those that readers look for (``regions``, ``mean_bold``, ...), by role.
    details
        What only one kind of analysis records.
    doubts
        Those that bear on every one of its maps and regions.
    checks
        The checks of its input images, such as their position. A map has further ones.
    """

    kind: Kind
    session: str | None
    task: str | None
    space: str
    error: str | None = None
    is_language: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    runs: list[RunRecord] = field(default_factory=list)
    maps: list[MapRecord] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    roles: dict[str, str] = field(default_factory=dict)
    details: Details = field(default_factory=lambda: Details())
    doubts: list[Doubt] = field(default_factory=list)
    checks: list[CheckResult] = field(default_factory=list)

    @property
    def key(self) -> str:
        return analysis_key(self.kind, self.session, self.task, self.space)

    @property
    def failures(self) -> list[str]:
        """Every fault, whether or not the other runs gave a result."""
        if self.error and self.runs and not self.used_runs:
            faults = [run.reason for run in self.runs]
        else:
            faults = [*(run.reason for run in self.runs if run.status == "failed"), self.error]
        return list(dict.fromkeys(filter(None, faults)))

    @property
    def leading(self) -> MapRecord | None:
        """The one map that counts towards the person's side: a task's others may be controls."""
        name = self.details.get("leading", self.maps[0].contrast if self.maps else None)
        return next((record for record in self.maps if record.contrast == name), None)

    @property
    def is_panel(self) -> bool:
        """Whether it combines several tasks, and is not just a task that is named like a panel."""
        return self.task == COMBINED and "tasks" in self.settings

    @property
    def is_heard(self) -> bool:
        """Whether the person's summary weighs it, alone or within a panel."""
        return self.is_language or self.kind == "rest"

    @property
    def is_of_finished_maps(self) -> bool:
        return self.settings.get("source") == "statmaps"

    def panel_among(self, analyses: Iterable["Analysis"]) -> "Analysis | None":
        """The combined map that stands for this task, if there is one."""
        if self.kind != "task" or self.is_panel:
            return None
        panels = (a for a in analyses if a.is_panel and a.maps)
        return next((a for a in panels if (a.session, a.space) == (self.session, self.space)), None)

    @property
    def used_runs(self) -> list[RunRecord]:
        return [run for run in self.runs if run.status == "used"]

    def warn(self, *messages: str) -> None:
        """Record warnings, each once. A warning is shown, and never changes a verdict."""
        self.warnings = list(dict.fromkeys([*self.warnings, *messages]))

    def add_doubts(self, *doubts: Doubt) -> None:
        """Record doubts that bear on every map and region, each once."""
        self.doubts = list(dict.fromkeys([*self.doubts, *doubts]))

    def add_checks(self, *results: CheckResult) -> None:
        """Record checks of the input images, each once. A failure withholds every verdict."""
        self.checks = list(dict.fromkeys([*self.checks, *results]))
        self.add_doubts(*(result.doubt for result in results if result.doubt))

    def add_notices(self, notices: Sequence[Notice]) -> None:
        """Record the warnings and the doubts that reading an input gave rise to."""
        self.warn(*(notice for notice in notices if isinstance(notice, str)))
        self.add_doubts(*(notice for notice in notices if isinstance(notice, Doubt)))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Analysis":
        runs = [RunRecord(**run) for run in content["runs"]]
        maps = [MapRecord(**item) for item in content["maps"]]
        for record in maps:
            stored: dict[str, Any] = record.judgements
            record.judgements = {roi: _judgement(**fields) for roi, fields in stored.items()}
            stored_checks: list[Any] = record.checks
            record.checks = [CheckResult(**check) for check in stored_checks]
        doubts = [Doubt(**doubt) for doubt in content.get("doubts", ())]
        checks = [CheckResult(**check) for check in content.get("checks", ())]
        return cls(**{**content, "runs": runs, "maps": maps, "doubts": doubts, "checks": checks})


def _judgement(
    li: float | None, uncertainty: dict | None, verdict: dict, corrected: float | None
) -> Judgement:
    """JSON has null for NaN."""
    numbers = {name: math.nan if x is None else x for name, x in (uncertainty or {}).items()}
    spread = Uncertainty(**numbers) if numbers else None
    doubts = tuple(Doubt(**doubt) for doubt in verdict["doubts"])
    stated = Verdict(verdict["label"], verdict["reason"], doubts)
    return Judgement(math.nan if li is None else li, spread, stated, corrected)
