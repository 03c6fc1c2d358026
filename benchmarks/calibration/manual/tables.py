"""The manual's tables of error rates, in Markdown."""

from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from benchmarks.calibration.manual import cases
from benchmarks.calibration.manual.cases import Line
from benchmarks.calibration.manual.counts import (
    FALSE_BILATERAL,
    FALSE_SIDE,
    TRUE_SIDE,
    WRONG_SIDE,
    Counts,
    Measure,
)
from benchmarks.calibration.manual.targets import targets_table
from benchmarks.calibration.panels import ADVICE, PANELS
from benchmarks.calibration.position import SYMMETRIC
from benchmarks.calibration.rates import markdown_table
from benchmarks.calibration.real import CLEAN
from benchmarks.calibration.suite import VERDICTS
from bids_lateral.settings import BUILT_IN_REGIONS

_MAIN_MEASURES = (FALSE_SIDE, WRONG_SIDE, TRUE_SIDE, FALSE_BILATERAL)


def _versions(counts: Counts) -> str:
    """Say which code made the counts."""
    suites_by_code: dict[str, list[str]] = {}
    for suite, table in counts.tables.items():
        version, commit = table.iloc[0][["version", "commit"]]
        code = f"release {version}" + ("" if pd.isna(commit) else f" (commit {commit})")
        suites_by_code.setdefault(code, []).append(f"`{suite}.tsv`")
    if len(suites_by_code) == 1:
        return f"Every table comes from {next(iter(suites_by_code))}."
    parts = [f"{code} made {', '.join(files)}" for code, files in suites_by_code.items()]
    return f"**The tables come from different versions:** {'; '.join(parts)}."


def _rates(first_column: str, lines: Sequence[Line], counts: Counts) -> str:
    """Tabulate the main rates of each line."""
    rows = []
    for line in lines:
        rates = [counts.rate(line.suite, line.cases, measure) for measure in _MAIN_MEASURES]
        rows.append([line.words, max(rate.trials for rate in rates), *rates])
    return markdown_table([first_column, "Scans", *(m.title for m in _MAIN_MEASURES)], rows)


def _verdicts(
    first_column: str, suite: str, lines: dict[str, tuple[str, str]], counts: Counts
) -> str:
    """Tabulate how many scans got each verdict. A line's words map to its case and its brain."""
    rows = []
    for words, (case, brain) in lines.items():
        rows.append([words, *counts.rows(suite, case, brain)[list(VERDICTS)].sum()])
    return markdown_table([first_column, *map(str.capitalize, VERDICTS)], rows)


def _regions(counts: Counts) -> str:
    """Tabulate each region's own verdicts and intervals in faultless task scans."""
    measures = (
        FALSE_SIDE,
        Measure("The same by the ±0.2 rule", "symmetric", ("plain_left", "plain_right")),
        TRUE_SIDE,
        Measure("Intervals that hold the true LI", "left", ("covered",), "intervals"),
        Measure("The same for the other methods", "left", ("other_covered",), "other_intervals"),
    )
    rows = []
    for region in BUILT_IN_REGIONS:
        rates = [counts.rate("task", CLEAN, measure, region) for measure in measures]
        rows.append([f"`{region}`", *(f"{100 * rate.value:.0f}" for rate in rates)])
    return markdown_table(["Region", *(measure.title for measure in measures)], rows)


def _panels(counts: Counts) -> str:
    ways = ("the first alone", "as a panel", "as runs of one task")
    rows = []
    for panel in PANELS:
        for measure in (TRUE_SIDE, FALSE_SIDE):
            rates = [counts.rate("panels", f"{panel}, {way}", measure) for way in ways]
            rows.append([f"{panel}: {measure.title.lower()}", rates[0].trials, *rates])
    return markdown_table(["Tasks", "People", *map(str.capitalize, ways)], rows)


def _position(counts: Counts) -> str:
    """Tabulate how often the position check fails. Like cases share the start of their names."""
    table = counts.tables["position"]
    lines = {
        "in place, including slabs, lesions, dropout and wrong header codes": "in place",
        "never normalised, with the scanner's header": "never normalised: honest",
        "never normalised, on a straight grid whose header says MNI": (
            "never normalised: resliced, header",
            "never normalised: a real",
        ),
        "the same, as demeaned series": "never normalised: resliced and demeaned",
        "shifted or rotated sideways by 2 mm or degrees": "moved by 2",
        "by 3": "moved by 3",
        "by 4": "moved by 4",
        "by 6 or 8": ("moved by 6", "moved by 8"),
    }
    rows = []
    for words, starts in lines.items():
        alike = table[table["case"].str.startswith(starts)]
        rows.append([words, f"{alike['failed'].sum()} of {alike['images'].sum()}"])
    return markdown_table(["Images", "Failed"], rows)


def _position_sides(counts: Counts) -> str:
    table = counts.tables["position"]
    maps = table[table["case"].str.startswith(SYMMETRIC)]
    rows = []
    for row in maps.itertuples():
        sides = (int(row.side_without_check), int(row.side_with_check))
        rows.append([row.case.split()[-1], row.images, *sides])
    header = ["Moved by (mm or degrees)", "Maps", "A side without the check", "A side with it"]
    return markdown_table(header, rows)


def _task_choice(counts: Counts) -> str:
    """Tabulate what an unmatched control does to a left-dominant brain's LIs and verdict."""
    lines = {
        "nothing but language": CLEAN,
        "a response with the left hand": "button press",
        "the head movement of speaking aloud": "edge artefact",
        "pictures of faces": "pictures",
        "sound, as against a resting baseline": "sound",
    }
    rows = []
    for words, case in lines.items():
        regions = ("frontal", "temporal")
        lis = [counts.rows("task", case, "left", region)["mean_li"].item() for region in regions]
        rates = [counts.rate("task", case, measure) for measure in (TRUE_SIDE, FALSE_BILATERAL)]
        cells = [f"{li:z.2f}".replace("-", "−") for li in lis]
        rows.append([words, *cells, *(f"{rate.value:.0%}" for rate in rates)])
    header = ["In the task, but not in the control", "Mean `frontal` LI", "Mean `temporal` LI"]
    return markdown_table([*header, "Called left", "Called bilateral"], rows)


_BRAINS = {
    "symmetric": (CLEAN, "symmetric"),
    "left, with a third on the right": (CLEAN, "left"),
    "left, with two thirds on the right": ("other brains", "two thirds"),
    "crossed: left in frontal cortex, and right elsewhere": ("other brains", "crossed"),
    "no activation": ("other brains", "noise"),
}
_ADVICE = {
    "lateralised: what the first run leans to": (f"{ADVICE}, the first lean", "left"),
    "lateralised: the verdict after the extra minutes": (f"{ADVICE}, followed", "left"),
    "symmetric: what the first run leans to": (f"{ADVICE}, the first lean", "symmetric"),
    "symmetric: the verdict after the extra minutes": (f"{ADVICE}, followed", "symmetric"),
}
_REAL_MAPS = {
    "speech, with the sign reversed": ("speech, with the sign reversed", "unknown"),
    "no activation, with equal foci of z = 4 added": ("weak foci", "symmetric"),
    "the same with z = 8": ("strong foci", "symmetric"),
    "the same with 8 on the left and 2.7 on the right": ("strong foci", "left"),
    "the same with 2.7 on the left and 8 on the right": ("strong foci", "right"),
}

TABLES: dict[str, Callable[[Counts], str]] = {
    "versions": _versions,
    "task-faults": partial(_rates, "Fault", cases.TASK_FAULTS),
    "task-variants": partial(_rates, "Scan", cases.TASK_VARIANTS),
    "brains": partial(_verdicts, "Brain", "task", _BRAINS),
    "regions": _regions,
    "panels": _panels,
    "advice": partial(_verdicts, "People who got advice", "panels", _ADVICE),
    "finished-maps": partial(_rates, "Map", cases.FINISHED_MAPS),
    "real-maps": partial(_verdicts, "Real maps", "maps", _REAL_MAPS),
    "rest": partial(_rates, "Scan", cases.REST),
    "foci": partial(_rates, "Noise", cases.FOCI),
    "targets": targets_table,
    "position": _position,
    "position-sides": _position_sides,
    "task-choice": _task_choice,
}
