"""Select and read all that the group level needs of one person."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import HEADLINE, LI_METHODS
from bids_lateral.analysis.group.common import MAIN_MEASURES, Row, group_measure, table_rows
from bids_lateral.analysis.group.curves import Curves
from bids_lateral.analysis.group.people import (
    AREAS,
    OF_HEADLINE,
    Entry,
    FirstMap,
    GroupMember,
    Seeds,
)
from bids_lateral.analysis.group.strata import Stratum
from bids_lateral.analysis.records import Analysis, MapRecord, mean_over_volumes
from bids_lateral.brain.io.images import BrainMap, read_map
from bids_lateral.brain.io.storage import readable, require_content
from bids_lateral.brain.spaces import is_individual
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.sessions import session_order
from bids_lateral.inputs.bids.spaces import parse_space
from bids_lateral.inputs.bids.tasks import study_tasks
from bids_lateral.inputs.names import participant_file
from bids_lateral.methods.indices.formulas import CURVE_STEPS
from bids_lateral.methods.verdict.doubts import POSITION_CODES
from bids_lateral.outputs.connectivity import read_connectivity
from bids_lateral.outputs.files import RERUN_PERSON, format_tsv
from bids_lateral.outputs.folder import read_role, unpack_regions
from bids_lateral.outputs.group.tables import SUMMARY_WORDS
from bids_lateral.outputs.participant import ParticipantOutputs, read_participant
from bids_lateral.settings import Settings


def read_person(settings: Settings, subject: str) -> GroupMember:
    """Read one person's outputs for the group level.

    Parameters
    ----------
    settings : Settings
        The output folder, and the filters on sessions, tasks and spaces.
    subject : str
        The person's label, without ``sub-``.

    Returns
    -------
    GroupMember
        Their results. If any part is unreadable, it holds only the reason, so that nobody is half
        included.
    """
    name = f"sub-{subject}"
    stamp = fingerprint(settings.output_dir, subject)
    try:
        outputs = read_participant(settings.output_dir, subject)
        return _read(settings, outputs, GroupMember(name, stamp))
    except InputError as error:
        reason = str(error).replace(f"{settings.output_dir}/", "")
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        reason = f"{name}: the outputs are damaged ({error!r}). {RERUN_PERSON}"
    return GroupMember(name, stamp, [{"status": "unreadable", "reason": reason}])


def filters(settings: Settings) -> dict[str, Sequence[str]]:
    """Collect the labels that the user selected, by flag. An empty list selects all."""
    spaces = [parse_space(text).space for text in settings.spaces]
    return {"--session-label": settings.sessions, "--task-id": settings.tasks, "--space": spaces}


def fingerprint(output_dir: Path, subject: str) -> str:
    """Hash a person's table and record, so that any change in their results shows."""
    digest = hashlib.sha256()
    for ending in ("laterality.tsv", "laterality.json"):
        try:
            digest.update(participant_file(output_dir, subject, ending).read_bytes())
        except OSError:
            digest.update(b"unreadable")
    return digest.hexdigest()[:16]


def read_curves(output_dir: Path, record: MapRecord) -> Curves:
    """Read the stored LI curves of one map.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    record : MapRecord
        The map.

    Returns
    -------
    dict of (str, str) to tuple of ndarray
        By region and axis, the curve's 100 steps and the LI at each.
    """
    table = read_role(output_dir, record, "curves")
    steps = table["x"].to_numpy(float).reshape(-1, CURVE_STEPS)
    lis = table["li"].to_numpy(float).reshape(-1, CURVE_STEPS)
    rois = table["roi"].to_numpy()[::CURVE_STEPS]
    axes = table["axis"].to_numpy()[::CURVE_STEPS]
    curves = zip(rois, axes, steps, lis, strict=True)
    return {(roi, axis): (x, li) for roi, axis, x, li in curves}


def _read(settings: Settings, outputs: ParticipantOutputs, person: GroupMember) -> GroupMember:
    """Fill ``person`` from the selected analyses, leaving out any whose first session failed."""
    analyses = _select(settings, outputs.analyses, person)
    table = outputs.rows_of(analyses)
    if set(table["participant_id"]) - {person.name}:
        raise ValueError("the table is another person's")
    person.long_tables.append(("laterality", format_tsv(table)))
    rows = {analysis.key: table_rows(outputs.rows_of([analysis])) for analysis in analyses}
    # By session, why some of its results enter no statistic.
    held_back: dict[str | None, list[str]] = defaultdict(list)
    analyses = _without_misplaced_maps(person, analyses, rows, held_back)
    for analysis in analyses:
        if analysis.kind == "seed":
            is_held = _failed_at_first(analyses, analysis)
            _read_seeds(settings, person, analysis, is_held)
        else:
            records = [m for m in analysis.maps if not _failed_at_first(analyses, analysis, m)]
            is_held = len(records) < len(analysis.maps)
            _read_maps(settings, outputs, person, analysis, records, rows[analysis.key])
        if is_held and not analysis.error:
            name = f"task-{analysis.task}" if analysis.task else "seed connectivity"
            message = (
                f"{person.name}: {name} lacks a result in its first session, and session "
                f"{analysis.session} does not take its place in the statistics. Choose it with "
                "--session-label if it should."
            )
            held_back[analysis.session].append(message)
            person.cautions.setdefault("failed first", message)
    person.sessions += _sessions(outputs, analyses, held_back)
    return person


def _select(settings: Settings, stored: Sequence[Analysis], person: GroupMember) -> list[Analysis]:
    """Select the analyses that pass the filters, earliest first. Cautions go to ``person``."""
    wanted = filters(settings)
    analyses = []
    for analysis in stored:
        labels = {
            "--session-label": analysis.session,
            "--task-id": analysis.task,
            "--space": analysis.space,
        }
        person.labels |= labels.items()
        # --task-id does not filter rest and seeds, and selects a panel by naming all of its tasks.
        is_named_panel = analysis.is_panel and set(analysis.settings["tasks"]) <= set(
            settings.tasks
        )
        if analysis.kind != "task" or is_named_panel:
            del labels["--task-id"]
        if all(label in wanted[flag] for flag, label in labels.items() if wanted[flag]):
            analyses.append(analysis)
    if not analyses:
        return []

    scanned = settings.bids_dir.glob(f"{person.name}/ses-*/func")
    unanalysed = {path.parent.name.removeprefix("ses-") for path in scanned}
    unanalysed -= {a.session for a in stored}
    unanalysed &= set(settings.sessions or unanalysed)
    sessions = unanalysed | {a.session for a in analyses if a.session}
    order = session_order(settings.bids_dir, person.name.removeprefix("sub-"), sessions)
    if order.guess:
        person.cautions["order"] = order.guess
    if order.sessions and order.sessions[0] in unanalysed:
        person.cautions["unanalysed"] = (
            f"{person.name}: the first session ({order.sessions[0]}) has no outputs, so a later "
            "one stands for it."
        )
    return sorted(analyses, key=lambda a: (None, *order.sessions).index(a.session))


def _without_misplaced_maps(
    person: GroupMember,
    analyses: Sequence[Analysis],
    rows: Mapping[str, list[Row]],
    held_back: dict[str | None, list[str]],
) -> list[Analysis]:
    """Drop the maps whose regions missed their cortex, and say so in ``held_back``."""
    kept = []
    for analysis in analyses:
        codes = {code for row in rows[analysis.key] for code in str(row["doubts"]).split(",")}
        if not analysis.maps or codes.isdisjoint(POSITION_CODES):
            kept.append(analysis)
            continue
        kept.append(replace(analysis, maps=[]))
        message = (
            f"{person.name}: task-{analysis.task} is left out of the statistics, because its "
            "image is out of position or poorly registered. Their report says how to proceed."
        )
        held_back[analysis.session].append(message)
        person.cautions.setdefault("out of position", message)
    return kept


def _failed_at_first(
    analyses: Sequence[Analysis], analysis: Analysis, record: MapRecord | None = None
) -> bool:
    """Tell whether the first session of the same task and space lacks this analysis's result.

    A later session must not stand in for it, since it may, for example, follow surgery.
    """
    labels = (analysis.kind, analysis.task, analysis.space)
    first = next(a for a in analyses if (a.kind, a.task, a.space) == labels)
    if record is None:
        return first is not analysis and bool(first.error)
    return all((m.measure, m.contrast) != (record.measure, record.contrast) for m in first.maps)


def _sessions(
    outputs: ParticipantOutputs, analyses: list[Analysis], held_back: Mapping[str | None, list[str]]
) -> Iterator[Row]:
    """Yield the person's rows of people.tsv, one for each session."""
    problems = outputs.problems
    if not analyses:
        reason = " ".join(problems) or "None of this person's analyses passes the filters."
        yield {"status": "failed" if problems else "missing", "reason": reason}
    rows = table_rows(outputs.summary)
    summaries = {None if pd.isna(row["session"]) else row["session"]: row for row in rows}
    for session in dict.fromkeys(a.session for a in analyses):
        own = [a for a in analyses if a.session == session]
        # A task that was analysed in two spaces has the same message twice.
        faults = " ".join(dict.fromkeys([*outputs.failures_of(own), *held_back.get(session, ())]))
        warned = " ".join(outputs.warnings_of(own))
        has_result = any(a.maps or a.roles for a in own)
        status = "failed"
        if has_result:
            status = "partial" if faults else "included"
        summary = summaries.get(session, {}) if has_result else {}
        words = {key: summary.get(key) for key in SUMMARY_WORDS}
        yield {"session": session, "status": status, "reason": faults, "warnings": warned, **words}


def _read_maps(
    settings: Settings,
    outputs: ParticipantOutputs,
    person: GroupMember,
    analysis: Analysis,
    records: list[MapRecord],
    rows: list[Row],
) -> None:
    """Add an entry for each map of an analysis, and for a first session its image and curves."""
    folder = settings.output_dir
    regions = None
    # --task-id names the language tasks, at this level as at the other.
    is_language_task = analysis.kind == "task" and (analysis.is_language or bool(settings.tasks))
    for record in records:
        stratum = Stratum.of(analysis, record)
        measure = group_measure(record.measure)
        rois, numbers, verdicts = _indices(rows, record, analysis.key)
        entry = Entry(
            participant_id=person.name,
            session=analysis.session,
            visit=sum((e.stratum, e.measure) == (stratum, measure) for e in person.entries),
            stratum=stratum,
            measure=measure,
            is_language=is_language_task and record is analysis.leading,
            mean_fd=_mean_fd(outputs.analyses, analysis),
            rois=rois,
            numbers=numbers,
            verdicts=verdicts,
            areas=_read_areas(folder, record),
        )
        person.entries.append(entry)
        if not entry.visit and not is_individual(analysis.space):
            image = read_map(folder / record.files["map"], analysis.space)
            regions = regions or _read_regions(folder / analysis.roles["regions"], analysis.space)
            has_cortex = "mask:cortex" in analysis.details["region_bits"]
            if not (has_cortex and regions.geometry.same_grid(image.geometry)):
                raise ValueError(f"the regions do not belong to {record.files['map']}")
            cut = np.inf if record.top10_cut is None else float(record.top10_cut)
            masks = partial(unpack_regions, regions.values, analysis)
            has_lesion = bool(analysis.details.get("lesions"))
            person.maps.append(FirstMap(entry, image, cut, masks, has_lesion))
        if not entry.visit and entry.measure in MAIN_MEASURES:
            curves = read_curves(folder, record)
            if {roi for roi, _ in curves} != set(entry.rois):
                raise ValueError(f"the table and {record.files['curves']} have different regions")
            person.curves.append((entry, curves))


@dataclass(frozen=True)
class _RegionsFile:
    """A stored map of regions, which equals any other that has the same bytes and space."""

    digest: str
    space: str
    path: Path = field(compare=False)


def _read_regions(path: Path, space: str) -> BrainMap:
    """Read a map of regions. People without a lesion share theirs, so it is decompressed once."""
    require_content(path)
    with readable(path):
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
    return _decompressed(_RegionsFile(digest, space, path))


@lru_cache(maxsize=4)
def _decompressed(file: _RegionsFile) -> BrainMap:
    return read_map(file.path, file.space)


def _indices(rows: list[Any], record: MapRecord, key: str) -> tuple[tuple, np.ndarray, list]:
    """Extract one map's regions, their numbers and their verdicts from the table's rows."""
    cells = {(row["roi"], row["method"]): row for row in rows if record.owns(row)}
    rois = tuple(dict.fromkeys(roi for roi, _ in cells))
    is_whole = len(cells) == len(rois) * len({method for _, method in cells})
    if not cells or not is_whole or any(pd.isna(row["mask"]) for row in cells.values()):
        raise ValueError(f"the table lacks rows of {key}")
    numbers = []
    for roi in rois:
        lis = [cells.get((roi, method), {}).get("li", np.nan) for method in LI_METHODS]
        numbers.append(lis + [cells[roi, HEADLINE][name] for name in OF_HEADLINE])
    if np.any(np.abs(np.array(numbers)[:, : len(LI_METHODS)]) > 1 + 1e-6):
        raise ValueError(f"an LI of {key} lies outside -1 to 1")
    return rois, np.array(numbers, float), [cells[roi, HEADLINE]["verdict"] for roi in rois]


def _read_areas(folder: Path, record: MapRecord) -> np.ndarray | None:
    """Read the raw and top-10% means of a map's Brodmann areas, if it has them."""
    if "areas" not in record.files:
        return None
    table = read_role(folder, record, "areas")
    if list(zip(table["area"], table["hemisphere"], strict=True)) != AREAS:
        raise ValueError(f"{record.files['areas']} lacks areas")
    return np.column_stack([table["raw"], table["top10"]]).astype(float)


def _mean_fd(stored: Sequence[Analysis], analysis: Analysis) -> float | None:
    """Average the framewise displacement of an analysis's runs, or of those of a panel's tasks."""
    parts = {
        ("task", analysis.session, t, analysis.space) for t in analysis.details.get("weights", ())
    }
    tasks = [a for a in stored if (a.kind, a.session, a.task, a.space) in parts]
    return mean_over_volumes([run for a in tasks or [analysis] for run in a.used_runs], "mean_fd")


def _read_seeds(settings: Settings, person: GroupMember, analysis: Analysis, is_held: bool) -> None:
    """Add a seed analysis's rows. If ``is_held``, they are listed but enter no statistic."""
    folder = settings.output_dir
    rows = read_connectivity(folder, analysis)
    if rows.empty:
        return
    person.long_tables.append(("connectivity", format_tsv(rows)))
    if is_held:
        return
    subject = person.name.removeprefix("sub-")
    conditions = set(rows["condition"])
    stratum = Stratum.of(_with_localiser_named(settings, subject, analysis, conditions))
    is_first = all(seeds.stratum != stratum for seeds in person.seeds)
    maps = []
    if is_first and not is_individual(analysis.space):
        for item in analysis.details["seed_maps"]:
            # Maps are pooled by these labels in this order, whatever their order in the record.
            labels: Row = {
                "data": item["data"],
                "condition": item["condition"],
                "seed": item["seed"],
                "seed_source": item["seed_source"],
                "descriptive": item["descriptive"],
            }
            maps.append((labels, read_map(folder / item["file"], analysis.space)))
    person.seeds.append(Seeds(stratum, is_first, rows, maps))


def _with_localiser_named(
    settings: Settings, subject: str, seeds: Analysis, conditions: set[str]
) -> Analysis:
    """Fill in the localiser's task, which 0.2.0 left out of the settings without --task-id."""
    localiser = seeds.settings.get("localiser")
    if not localiser or localiser["tasks"]:
        return seeds
    tasks = {item["task"] for item in seeds.details.get("localisers", ())}
    if not tasks:
        # Someone whose task failed, or is missing, stays with the others of a one-task study.
        found = study_tasks(settings, subject) - conditions
        tasks = found if len(found) == 1 else tasks
    named = localiser | {"tasks": sorted(tasks)}
    return replace(seeds, settings=seeds.settings | {"localiser": named})
