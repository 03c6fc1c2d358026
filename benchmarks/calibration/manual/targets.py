"""What the calibration should show, and whether it does."""

from dataclasses import dataclass

from benchmarks.calibration.foci import SURFACE, VOLUME
from benchmarks.calibration.manual.counts import (
    FALSE_BILATERAL,
    FALSE_SIDE,
    SIDE_IN_NOISE,
    TRUE_BILATERAL,
    TRUE_SIDE,
    WRONG_SIDE,
    Counts,
    Measure,
)
from benchmarks.calibration.rates import markdown_table
from benchmarks.calibration.real import AS_MAP, CLEAN
from benchmarks.calibration.suite import PERSON

_OUTCOMES = {"met": "met", "within error": "missed, within chance", "missed": "**missed**"}
_NO_FAULT = (CLEAN, "faint", "two runs", "unsmoothed", "smoothed by 10 mm")
_MAPS = tuple(case + AS_MAP for case in (CLEAN, "unsmoothed", "smoothed by 10 mm"))
_OF_THE_EXAM = ("shifted events", "late response", "noisier side", "lesion", "jerks")
_NOT_LANGUAGE = ("button press", "pictures", "sound", "edge artefact", "reorganised cortex")
_LOCAL = ("bright spot", "vein", "displaced cortex")
_FAULTS = (*_OF_THE_EXAM, *_NOT_LANGUAGE, *_LOCAL)
_FAULTY_MAPS = tuple(fault + AS_MAP for fault in _FAULTS)
_LONG_REST = ("15 minutes",)
_CLEAN_REST = ("5 minutes", *_LONG_REST, "15 minutes, Neurosynth's mask")
_USUAL_REST = (*_CLEAN_REST, "censored movements", "noisier side", "lesion")
_HIDDEN_AT_REST = (
    "small movements",
    "unrecorded movements",
    "one-sided bursts",
    "misplaced",
    "misplaced and demeaned",
)
_REGIONS = ("hemisphere", "frontal", "temporal", "language", "broca", "wernicke")

_TWO_THIRDS = Measure(
    "A brain with two thirds on its weaker side called bilateral", "two thirds", ("bilateral",)
)
_CROSSED = Measure("A side in a crossed brain", "crossed", ("left", "right"))
_BILATERAL_NOISE = Measure("Pure noise called bilateral", "noise", ("bilateral",))
_COVERAGE = Measure("Intervals that hold the true LI", "left", ("covered",), "intervals")
_HOLDS_0 = Measure(
    "Intervals that hold 0 in a symmetric brain", "symmetric", ("covered",), "intervals"
)
_PRICE = Measure(
    "A lateralised brain that fails a check and gets no verdict", "left", ("withheld_by_check",)
)


@dataclass(frozen=True)
class Target:
    """A limit on a rate, in percent, which must hold in each of some cases and places."""

    measure: Measure
    where: str
    suite: str
    cases: tuple[str, ...]
    limit: int
    is_upper: bool = True
    places: tuple[str, ...] = (PERSON,)


TARGETS = (
    Target(WRONG_SIDE, "tasks without a fault", "task", _NO_FAULT, 1),
    Target(WRONG_SIDE, "faults of timing, noise or movement, and lesions", "task", _OF_THE_EXAM, 1),
    Target(WRONG_SIDE, "the other faults", "task", (*_NOT_LANGUAGE, *_LOCAL), 3),
    Target(WRONG_SIDE, "finished maps without a fault", "task", _MAPS, 1),
    Target(FALSE_SIDE, "tasks without a fault", "task", _NO_FAULT, 5),
    Target(FALSE_SIDE, "faults of timing, noise or movement, and lesions", "task", _OF_THE_EXAM, 5),
    Target(FALSE_SIDE, "responses that are not language, or have moved", "task", _NOT_LANGUAGE, 10),
    Target(FALSE_SIDE, "a spot, a vein or displaced cortex", "task", _LOCAL, 24),
    Target(FALSE_SIDE, "finished maps without a fault", "task", _MAPS, 5),
    Target(FALSE_SIDE, "finished maps with a fault", "task", _FAULTY_MAPS, 10),
    Target(FALSE_SIDE, "Gaussian foci", "foci", (VOLUME, SURFACE), 5),
    Target(FALSE_SIDE, "single regions", "task", (CLEAN,), 5, places=_REGIONS),
    Target(SIDE_IN_NOISE, "tasks", "task", ("other brains",), 5),
    Target(_CROSSED, "real patterns", "task", ("other brains",), 5),
    Target(_CROSSED, "Gaussian foci", "foci", (VOLUME, SURFACE), 5),
    Target(TRUE_SIDE, "one run without a fault", "task", (CLEAN,), 90, is_upper=False),
    Target(TRUE_SIDE, "Gaussian foci", "foci", (VOLUME, SURFACE), 90, is_upper=False),
    Target(_PRICE, "one run without a fault", "task", (CLEAN,), 3),
    Target(FALSE_BILATERAL, "tasks without a fault", "task", _NO_FAULT, 5),
    Target(FALSE_BILATERAL, "tasks with a fault", "task", _FAULTS, 5),
    Target(_TWO_THIRDS, "tasks", "task", ("other brains",), 5),
    Target(TRUE_BILATERAL, "one run without a fault", "task", (CLEAN,), 60, is_upper=False),
    Target(_COVERAGE, "one run without a fault", "task", (CLEAN,), 90, False, _REGIONS),
    Target(WRONG_SIDE, "rest without a hidden fault", "rest", _USUAL_REST, 1),
    Target(WRONG_SIDE, "rest with a hidden fault", "rest", _HIDDEN_AT_REST, 3),
    Target(FALSE_SIDE, "rest without a hidden fault", "rest", _USUAL_REST, 5),
    Target(FALSE_SIDE, "rest with a hidden fault", "rest", _HIDDEN_AT_REST, 10),
    Target(SIDE_IN_NOISE, "rest", "rest", ("5 minutes",), 5),
    Target(TRUE_SIDE, "15 minutes of rest, `frontal`", "rest", _LONG_REST, 80, False, ("frontal",)),
    Target(FALSE_BILATERAL, "rest without a fault", "rest", _CLEAN_REST, 5),
    Target(_BILATERAL_NOISE, "tasks", "task", ("other brains",), 5),
    Target(_BILATERAL_NOISE, "rest", "rest", ("5 minutes",), 5),
    Target(_COVERAGE, "rest without a fault", "rest", _CLEAN_REST, 90, False, _REGIONS),
    Target(_HOLDS_0, "rest with a hidden fault", "rest", _HIDDEN_AT_REST, 90, False, _REGIONS),
)


def targets_table(counts: Counts) -> str:
    """Tabulate each target beside the worst of the rates that it applies to."""
    header = ["Rate", "Where", "Target (%)", "Worst result (%)", "Outcome"]
    return markdown_table(header, [_row(target, counts) for target in TARGETS])


def _name(target: Target, case: str, place: str) -> str:
    """Name what tells one of a target's rates from the others."""
    words = []
    if len(target.cases) > 1:
        words.append(case.removesuffix(AS_MAP).replace(CLEAN, "one ordinary run"))
    if place != PERSON:
        words.append(f"`{place}`")
    return ", ".join(words)


def _row(target: Target, counts: Counts) -> list[str]:
    rates = {}
    for case in target.cases:
        for place in target.places:
            rate = counts.rate(target.suite, case, target.measure, place)
            if rate.trials:
                rates[_name(target, case, place)] = rate
    worst = (max if target.is_upper else min)(rates, key=lambda name: rates[name].value)
    compare = rates[worst].at_most if target.is_upper else rates[worst].at_least

    result = str(rates[worst])
    if len(rates) > 1 and rates[worst].hits:
        result += f": {worst}"
    limit = f"{'at most' if target.is_upper else 'at least'} {target.limit}"
    outcome = _OUTCOMES[compare(target.limit / 100)]
    return [target.measure.title, target.where, limit, result, outcome]
