"""The manual's words for each case, and the suite and cases whose counts it stands for."""

from dataclasses import dataclass

from benchmarks.calibration.foci import SURFACE, VOLUME
from benchmarks.calibration.real import AS_MAP, CLEAN
from benchmarks.calibration.real_faults import FAULTS


@dataclass(frozen=True)
class Line:
    """One line of a table or a figure. A ``short`` label is for figures."""

    words: str
    suite: str
    cases: str | tuple[str, ...]
    short: str | None = None


def _fault(case: str, words: str) -> Line:
    return Line(words, "task", case, short=case)


def _rest_fault(case: str, words: str) -> Line:
    return Line(words, "rest", case, short=case)


TASK_FAULTS = (
    Line("no fault", "task", CLEAN),
    _fault("button press", "a one-handed button press (a real map, 0.5–1.5%)"),
    _fault("pictures", "pictures (a real response to faces, 1–2%)"),
    _fault("sound", "sound against silence (both auditory cortices, 1–2.5%)"),
    _fault("edge artefact", "an edge artefact (0.02–0.06 mm of movement with the blocks)"),
    _fault("jerks", "jerks of 1–2 mm in 3–8% of the volumes"),
    _fault("shifted events", "events that are late by 2 s to a whole block"),
    _fault("late response", "one side late by 1–8 s"),
    _fault("noisier side", "one side 1.1–2.5 times as noisy"),
    _fault("bright spot", "one bright spot (8 mm, 3–7%)"),
    _fault("vein", "a Sylvian vein (6 mm, 2–5%)"),
    _fault("lesion", "a masked lesion of 8–35 mm radius in language cortex"),
    _fault("displaced cortex", "cortex displaced 7–20 mm by a masked tumour"),
    _fault(
        "reorganised cortex",
        "two thirds of the response moved to middle frontal and parietal cortex",
    ),
)
TASK_VARIANTS = (
    Line("two runs", "task", "two runs"),
    Line("one faint run (half the response)", "task", "faint"),
    Line("no smoothing", "task", "unsmoothed"),
    Line("smoothing by 10 mm", "task", "smoothed by 10 mm"),
)
FOCI = (Line(VOLUME, "foci", VOLUME), Line(SURFACE, "foci", SURFACE))

_OF_TIME_SERIES = ("shifted events", "late response", "noisier side", "vein")
_OTHER_FAULTS = [fault for fault in FAULTS if fault not in (CLEAN, *_OF_TIME_SERIES)]
FINISHED_MAPS = (
    Line("no fault", "task", CLEAN + AS_MAP),
    Line("no smoothing", "task", "unsmoothed" + AS_MAP),
    Line("smoothing by 10 mm", "task", "smoothed by 10 mm" + AS_MAP),
    *(Line(fault, "task", fault + AS_MAP) for fault in _OF_TIME_SERIES),
    Line("the other faults together", "task", tuple(fault + AS_MAP for fault in _OTHER_FAULTS)),
)
REST = (
    Line("5 minutes", "rest", "5 minutes"),
    Line("15 minutes", "rest", "15 minutes"),
    Line("15 minutes, with Neurosynth's mask", "rest", "15 minutes, Neurosynth's mask"),
    _rest_fault("censored movements", "movements of 0.7–2 mm in 10–16% of the volumes, censored"),
    _rest_fault("small movements", "movements of 0.2–0.4 mm in 20–60%, too small to be censored"),
    _rest_fault("unrecorded movements", "uncorrected movement of 0.05–0.3 mm, and no confounds"),
    _rest_fault("one-sided bursts", "bursts of 0.5–3% on one side, unseen in the motion table"),
    _rest_fault("misplaced", "an image misplaced by 3–15 mm or 3–12°"),
    _rest_fault("misplaced and demeaned", "the same, with neither a mean nor a mask"),
    _rest_fault("noisier side", "one side 1.1–2.5 times as variable"),
    _rest_fault("lesion", "a masked lesion of 8–35 mm radius"),
)
