"""Choosing the group's people, and writing their statistics and maps into a new folder."""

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
    """Who has outputs and is chosen. Bad options are refused here, before anything is written."""
    output_dir = settings.output_dir
    check_output_dir(output_dir, {"raw": settings.bids_dir})
    stored = stored_participants(output_dir)
    if not any(output_dir.glob("sub-*/sub-*_laterality.json")):
        raise InputError(output_dir, "it holds no finished participant", _FIRST)
    if unknown := [label for label in settings.participants if label not in stored]:
        remedy = f"There are outputs for: {listed(stored)}."
        raise InputError("--participant-label", f"{listed(unknown)} has no outputs", remedy)
    filters(settings)
    chosen = read_phenotypes(settings, stored).cohort.index
    subjects = [label for label in stored if f"sub-{label}" in chosen]
    if not subjects:
        cause = "nobody with outputs meets every condition"
        raise InputError("--subgroup", cause, "Drop a condition, or allow more values.")
    return subjects


def write_statistics(
    folder: Path, people: Iterable[GroupMember], phenotypes: Phenotypes, settings: Settings
) -> None:
    """Write the long tables as the people pass, then the statistics and the record."""
    stamps: dict[str, str] = {}

    def append(name: str, text: str) -> None:
        path, columns = folder / f"{name}.tsv", _LONG_TABLES[name]
        if not path.exists():
            write_tsv(path, pd.DataFrame(columns=list(columns)), columns, Description=_NOT_POOLED)
        with path.open("a", encoding="utf-8", newline="\n") as file:
            file.write(text.partition("\n")[2])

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
        # A mistyped filter must not replace good results with none.
        for flag, values in filters(settings).items():
            known = sorted(value for seen, value in labels if seen == flag and value)
            if labels and (unknown := [value for value in values if value not in known]):
                cause = f"no output has {listed(unknown)}"
                raise InputError(flag, cause, f"The outputs have: {listed(known)}.")
        if statuses <= {"missing"}:
            cause = "no analysis passes all the filters"
            raise InputError(settings.output_dir, cause, "Check them against each other.")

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
    """Write every map, maps.tsv and peaks.tsv."""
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
