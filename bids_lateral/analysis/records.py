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
    """What became of one run, and its measures of quality.

    Attributes
    ----------
    status : {"used", "excluded", "failed"}
        A run is excluded for its quality, and fails for a fault in its files.
    seconds : float or None
        Its duration, censored volumes included.
    censored : float or None
        The share of its volumes that were censored for motion.
    mean_fd : float or None
        Its mean framewise displacement, in mm.
    motion_collinearity : dict of str to float
        For each contrast, the share of its variance that the motion regressors explain.
    files : dict of str to str
        By role, such as ``design``, a path within the output folder.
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
        """The duration of the volumes that were not censored."""
        return (self.seconds or 0) * (self.n_kept or 0) / (self.n_volumes or 1)


def mean_over_volumes(runs: Sequence[RunRecord], name: str) -> float | None:
    """Average a measure over runs, weighting each by its number of volumes.

    Parameters
    ----------
    runs : sequence of RunRecord
        Those that lack the measure are left out.
    name : str
        A field of `RunRecord`, such as ``mean_fd``.

    Returns
    -------
    float or None
        None if no run has it.
    """
    known = [run for run in runs if getattr(run, name) is not None]
    if not known:
        return None
    total = sum(getattr(run, name) * (run.n_volumes or 0) for run in known)
    return total / sum(run.n_volumes or 0 for run in known)


@dataclass
class MapRecord:
    """What is stored about one map that has indices.

    Attributes
    ----------
    measure : str
        ``task``, ``combined``, or at rest ``fchc``, ``within`` or ``across``.
    stat : str
        What the map holds, such as ``t``.
    top10_cut : float or None
        The value that the top 10% of the cortex reach.
    expression : str or None
        The contrast, spelled out.
    files : dict of str to str
        By role, such as ``map``, ``curves`` or ``checks``, a path within the output folder.
    judgements : dict of str to Judgement
        Each region's headline LI, as the person's summary weighs it.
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
        """Tell whether one of its analysis's rows of the laterality table is this map's."""
        return row["measure"] == self.measure and self.contrast in (None, row["contrast"])


@dataclass
class Analysis:
    """The record of one task, resting or seed analysis, in one session and space.

    Attributes
    ----------
    error : str or None
        Why there is no result.
    is_language : bool
        Whether the task counts towards the summary and the concordance.
    settings : dict
        The choices that shaped the result. People are pooled only where these agree.
    sources : list of str
        The BIDS URIs of the files that it read.
    files : list of str
        Every file that it wrote, sidecars included, as paths within the output folder.
    roles : dict of str to str
        The files that readers look for, such as ``regions`` and ``mean_bold``.
    details : Details
        What only some kinds of analysis record.
    doubts : list of Doubt
        Those that bear on every one of its maps and regions.
    checks : list of CheckResult
        The checks of its input images, such as their position. Each map has further ones.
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
        """The name that is unique among a person's analyses."""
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
    def counts_toward_summary(self) -> bool:
        """Whether the person's summary weighs it, alone or within a panel."""
        return self.is_language or self.kind == "rest"

    # Its name in release 0.3.0.
    is_heard = counts_toward_summary

    @property
    def is_of_finished_maps(self) -> bool:
        """Whether it is of t or z maps that came without their time series."""
        return self.settings.get("source") == "statmaps"

    def panel_among(self, analyses: Iterable["Analysis"]) -> "Analysis | None":
        """Find, among a person's analyses, the panel whose combined map stands for this task."""
        if self.kind != "task" or self.is_panel:
            return None
        panels = (a for a in analyses if a.is_panel and a.maps)
        return next((a for a in panels if (a.session, a.space) == (self.session, self.space)), None)

    @property
    def used_runs(self) -> list[RunRecord]:
        """The runs that were neither excluded nor faulty."""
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
        """Give the record as plain values, to store."""
        return asdict(self)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Analysis":
        """Read a record that `to_json` stored, in this or an earlier format."""
        fields = dict(content)
        fields["runs"] = [RunRecord(**run) for run in content["runs"]]
        fields["maps"] = [_map_from_json(record) for record in content["maps"]]
        fields["doubts"] = [Doubt(**doubt) for doubt in content.get("doubts", ())]
        fields["checks"] = [CheckResult(**check) for check in content.get("checks", ())]
        return cls(**fields)


def _map_from_json(content: dict[str, Any]) -> MapRecord:
    """Read a map's record. Those of earlier formats lack the judgements or the checks."""
    judgements = content.get("judgements", {})
    fields = dict(content)
    fields["judgements"] = {roi: _judgement_from_json(each) for roi, each in judgements.items()}
    fields["checks"] = [CheckResult(**check) for check in content.get("checks", ())]
    return MapRecord(**fields)


def _judgement_from_json(content: dict[str, Any]) -> Judgement:
    """Read a region's judgement, in which JSON has null for NaN."""
    uncertainty = None
    if content["uncertainty"]:
        numbers = content["uncertainty"].items()
        uncertainty = Uncertainty(**{name: _nan_for_null(value) for name, value in numbers})
    stored = content["verdict"]
    doubts = tuple(Doubt(**doubt) for doubt in stored["doubts"])
    verdict = Verdict(stored["label"], stored["reason"], doubts)
    li = _nan_for_null(content["li"])
    return Judgement(li, uncertainty, verdict, content["corrected"], content.get("p_language"))


def _nan_for_null(value: float | None) -> float:
    return math.nan if value is None else value
