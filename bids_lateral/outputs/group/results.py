"""Select the group's people, and write their statistics and maps into a new folder."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.analysis import columns as laterality
from bids_lateral.analysis.group.maps import MapSums
from bids_lateral.analysis.group.people import GroupMember
from bids_lateral.analysis.group.phenotypes import Phenotypes, read_phenotypes
from bids_lateral.analysis.group.tables import group_statistics
from bids_lateral.analysis.seed import columns as connectivity
from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import listed
from bids_lateral.methods.seed.regions import CLUSTER_MM3
from bids_lateral.outputs.dataset import check_output_dir
from bids_lateral.outputs.files import write_sidecar, write_tsv
from bids_lateral.outputs.group.folder import GroupRecord, write_group_table, write_record
from bids_lateral.outputs.group.people import filters
from bids_lateral.outputs.group.reference import MIN_PEOPLE, REFERENCE_FILE, write_reference
from bids_lateral.outputs.participant import stored_participants
from bids_lateral.settings import RESEARCH_USE, Settings

_LONG_TABLES = {"laterality": laterality.COLUMNS, "connectivity": connectivity.COLUMNS}
_NOT_POOLED = (
    "Everyone's rows, of every session and however they were made: see strata.tsv before pooling "
    f"them. {RESEARCH_USE}"
)
_DESCRIPTIONS = {
    "mean": "The mean over people, where at least half of them have data.",
    "top10": "The mean map's top 10% over the cortex; 0 elsewhere.",
    "meantop10": "The mean of people's own top-10% maps.",
    "t": "The one-sample t of people's standardised z, where at least half of them have data.",
    "composite": f"That t where it passes p_limit in clusters of at least {CLUSTER_MM3} mm³.",
}
_FIRST = "Run the participant level first, with the same OUTPUT_DIR."


def group_subjects(settings: Settings) -> list[str]:
    """Select the people of a group run, and check its options before anything is written.

    Parameters
    ----------
    settings : Settings
        The command's settings.

    Returns
    -------
    list of str
        The labels, without ``sub-``, of the selected people who have outputs.

    Raises
    ------
    InputError
        If an option is wrong, or nobody is left.
    """
    output_dir = settings.output_dir
    check_output_dir(output_dir, {"raw": settings.bids_dir})
    stored = stored_participants(output_dir)
    if not any(output_dir.glob("sub-*/sub-*_laterality.json")):
        raise InputError(output_dir, "it holds no finished participant", _FIRST)
    known = set(stored)
    unknown = [label for label in settings.participants if label not in known]
    if unknown:
        remedy = f"There are outputs for: {listed(stored)}."
        raise InputError("--participant-label", f"{listed(unknown)} has no outputs", remedy)
    filters(settings)  # raises for a malformed --space
    chosen = read_phenotypes(settings, stored).cohort.index
    subjects = [label for label in stored if f"sub-{label}" in chosen]
    if not subjects:
        cause = "nobody with outputs meets every condition"
        raise InputError("--subgroup", cause, "Drop a condition, or allow more values.")
    return subjects


def write_statistics(
    folder: Path, people: Iterable[GroupMember], phenotypes: Phenotypes, settings: Settings
) -> None:
    """Write the group's tables, its reference cohort and its record.

    Parameters
    ----------
    folder : Path
        A new folder.
    people : iterable of GroupMember
        The people. Each one's rows are appended to the long tables as they are read.
    phenotypes : Phenotypes
        What else is known of them.
    settings : Settings
        The command's settings.

    Raises
    ------
    InputError
        If a filter names a label that no output has, or no analysis passes them all.
    """
    stamps: dict[str, str] = {}

    def append(name: str, text: str) -> None:
        path = folder / f"{name}.tsv"
        columns = _LONG_TABLES[name]
        if not path.exists():
            write_tsv(path, pd.DataFrame(columns=list(columns)), columns, Description=_NOT_POOLED)
        with path.open("a", encoding="utf-8", newline="\n") as file:
            _header, _, rows = text.partition("\n")
            file.write(rows)

    def passing() -> Iterator[GroupMember]:
        labels: set[tuple[str, str | None]] = set()
        statuses: set[str] = set()
        for person in people:
            stamps[person.name.removeprefix("sub-")] = person.fingerprint
            labels |= person.labels
            statuses |= {row["status"] for row in person.sessions}
            for name, text in person.long_tables:
                append(name, text)
            yield person
        _check_filters(settings, labels, statuses)

    append("laterality", "")
    tables, reference, n_people, warnings = group_statistics(passing(), phenotypes)
    for name, rows in tables.items():
        write_group_table(folder, name, rows)
    if reference:
        write_reference(folder / REFERENCE_FILE, reference)
    else:
        warnings.append(f"There is no {REFERENCE_FILE}: it needs {MIN_PEOPLE} comparable people.")
    asked = vars(settings.group)
    record = GroupRecord(**asked, n_people=n_people, warnings=warnings, fingerprints=stamps)
    write_record(folder, record)


def write_maps(folder: Path, sums: MapSums) -> None:
    """Write each mean and composite map of ``sums`` into a folder, with maps.tsv and peaks.tsv."""
    tables: dict[str, list] = {"maps": [], "peaks": []}
    for stratum, (row, stem, image, peaks) in sums.maps():
        if image:
            target = folder / "maps" / f"{row['stratum']}_{stem}_stat-{row['stat']}_statmap"
            target.parent.mkdir(exist_ok=True)
            (path,) = image.geometry.save(image.values.astype(np.float32), target)
            about = {"Description": _DESCRIPTIONS[row["stat"]], "Map": row}
            write_sidecar(path, about | {"Settings": stratum.settings})
            row["file"] = path.relative_to(folder).as_posix()
        tables["maps"].append(row)
        tables["peaks"] += peaks
    for name, rows in tables.items():
        if rows:
            write_group_table(folder, name, pd.DataFrame(rows))


def _check_filters(
    settings: Settings, labels: set[tuple[str, str | None]], statuses: set[str]
) -> None:
    """Refuse filters that select nothing, so that a typo cannot replace good results with none."""
    for flag, values in filters(settings).items():
        known = sorted(value for seen, value in labels if seen == flag and value)
        unknown = [value for value in values if value not in known]
        if labels and unknown:
            cause = f"no output has {listed(unknown)}"
            raise InputError(flag, cause, f"The outputs have: {listed(known)}.")
    if statuses <= {"missing"}:
        cause = "no analysis passes all the filters"
        raise InputError(settings.output_dir, cause, "Check them against each other.")
