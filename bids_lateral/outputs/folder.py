"""The scratch folder that holds one analysis's files until all of them can be published."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import (
    AREA_COLUMNS,
    CENSORING_COLUMNS,
    CHECK_COLUMNS,
    CURVE_COLUMNS,
    TEXT_COLUMNS,
    TIMECOURSE_COLUMNS,
    laterality_table,
)
from bids_lateral.analysis.records import Analysis, MapRecord, RunRecord
from bids_lateral.analysis.seed.columns import COLUMNS as SEED_COLUMNS
from bids_lateral.analysis.task.clusters import CLUSTER_COLUMNS
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.brain.spaces import NATIVE, named_space
from bids_lateral.inputs.names import entity_name, func_folder
from bids_lateral.methods.indices.formulas import CURVE_STEPS
from bids_lateral.outputs.files import (
    changed_table,
    format_tsv,
    read_sidecar,
    read_tsv,
    read_whole,
    sidecar_of,
    write_sidecar,
    write_text,
    write_tsv,
)

RECORD = "analysis.json"
ROWS = "laterality.tsv"
# A float32 holds whole numbers exactly up to 2**24.
_MAX_REGION_BITS = 24
# By role, the meaning of each column and of the whole.
TABLES = {
    "curves": (CURVE_COLUMNS, "The LI of counts against the active fraction and the threshold."),
    "areas": (AREA_COLUMNS, "The map's mean in each Brodmann area of the language mask."),
    "checks": (CHECK_COLUMNS, "The checks that a side must survive, and how each came out."),
    "censoring": (CENSORING_COLUMNS, "Head motion, and the volumes that were used."),
    "timecourse": (TIMECOURSE_COLUMNS, "The language regions' mean time course."),
    "design": (
        {},
        "The design matrix: one row a volume; conditions, confounds, spikes and drifts.",
    ),
    "connectivity": (SEED_COLUMNS, "Each seed's standardised partial correlation in its target."),
    "clusters": (
        CLUSTER_COLUMNS,
        "The map's clusters at one threshold. Another threshold gives other ones.",
    ),
}
_LABELS = (
    "roi",
    "axis",
    "hemisphere",
    "side",
    "label",
    "also_in",
    "check",
    "title",
    "outcome",
    "unit",
    "finding",
    "code",
)


class AnalysisFolder:
    """Collects one analysis's files, table rows and record, laid out as the outputs are.

    Parameters
    ----------
    folder : Path
        The scratch folder.
    subject : str
        The person's label, without ``sub-``.
    analysis : Analysis
        The record, in which every written file is entered.
    """

    def __init__(self, folder: Path, subject: str, analysis: Analysis) -> None:
        self.folder, self.subject, self.analysis = folder, subject, analysis
        self._rows: list[dict[str, Any]] = []

    def name(self, suffix: str, task: str | None = None, **entities: str | None) -> str:
        """Name one of this analysis's files, with further BIDS entities and no extension."""
        analysis = self.analysis
        prefix = entity_name(
            sub=self.subject,
            ses=analysis.session,
            task=task or analysis.task,
            space=analysis.space,
            **entities,
        )
        return f"{prefix}_{suffix}"

    def write_map(
        self, name: str, geometry: Geometry, values: np.ndarray, description: str, **metadata: Any
    ) -> str:
        """Write a map and its sidecar; return its path within the output folder."""
        (path,) = geometry.save(values, self._place(name))
        write_sidecar(path, self._metadata(description, metadata))
        return self.register(path)

    def write_table(
        self, name: str, table: pd.DataFrame, columns: Mapping[str, str], description: str
    ) -> str:
        """Write a table, and a sidecar with its ``attrs``; return its path as `write_map` does."""
        path = self._place(f"{name}.tsv")
        write_tsv(path, table, columns, **self._metadata(description, table.attrs))
        return self.register(path)

    def write_map_tables(
        self, record: MapRecord, tables: Mapping[str, pd.DataFrame], **entities: str | None
    ) -> None:
        """Write a map's tables, which are given by role, and enter them in its record."""
        for role, table in tables.items():
            record.files[role] = self.write_table(self.name(role, **entities), table, *TABLES[role])

    def write_bitmask(
        self, desc: str, geometry: Geometry, masks: Mapping[str, np.ndarray], **metadata: Any
    ) -> str:
        """Write overlapping masks as one map with a bit for each; return its path."""
        packed = np.zeros(geometry.n, np.float32)
        for bit, mask in enumerate(masks.values()):
            packed[mask] += 2**bit
        meaning = f"The {desc} used. Bit i (value 2**i) is set inside the i-th entry of Bits."
        name = self.name("bitmask", desc=desc)
        return self.write_map(name, geometry, packed, meaning, Bits=list(masks), **metadata)

    def write_regions(self, geometry: Geometry, regions: Regions) -> None:
        """Write the regions that were analysed, so that the report can draw them."""
        masks = {
            "side:left": geometry.is_left,
            "side:right": geometry.is_right,
            "mask:cortex": regions.cortex,
            "mask:targets": regions.targets,
            "mask:excluded": regions.excluded,
            **regions.masks,
        }
        masks = dict(list(masks.items())[:_MAX_REGION_BITS])
        self.analysis.details["region_bits"] = list(masks)
        self.analysis.roles["regions"] = self.write_bitmask("regions", geometry, masks)

    def add_rows(self, rows: Sequence[Mapping[Any, Any]], **labels: str | None) -> None:
        """Add rows to the laterality table, with this analysis's labels and any further ones."""
        analysis = self.analysis
        identity = {
            "participant_id": f"sub-{self.subject}",
            "session": analysis.session,
            "task": analysis.task,
            "space": analysis.space,
        }
        self._rows += [{**identity, **labels, **row} for row in rows]

    def fail(self, reason: str) -> None:
        """Record a failure and forget the files so far, so that no half result is published."""
        analysis = self.analysis
        analysis.error = reason
        analysis.files = []
        analysis.maps = []
        analysis.roles = {}
        self._rows = []
        for run in analysis.runs:
            run.files = {}

    def close(self) -> None:
        """Write the rows and then the record, whose presence marks the analysis as finished."""
        write_text(self.folder / ROWS, format_tsv(laterality_table(self._rows)))
        self.write_record()

    def write_record(self) -> None:
        """Write the record as it now stands."""
        write_sidecar(self.folder / RECORD, {"Analysis": self.analysis.to_json()})

    def _place(self, name: str) -> Path:
        folder = self.folder / func_folder(self.subject, self.analysis.session)
        folder.mkdir(parents=True, exist_ok=True)
        return folder / name

    def _metadata(self, description: str, more: Mapping[str, Any]) -> dict[str, Any]:
        analysis = self.analysis
        metadata: dict[str, Any] = {
            "Description": description,
            "Sources": analysis.sources,
            "Settings": analysis.settings,
        }
        if analysis.space == NATIVE:
            # BIDS asks what a person's own space is aligned to. Until a T1 is known, the input is.
            metadata["SpatialReference"] = next(iter(analysis.sources), "orig")
        return metadata | dict(more)

    def set_t1w_reference(self, uri: str) -> None:
        """Name the T1 as the ``SpatialReference`` of every file so far that is in T1w space.

        Parameters
        ----------
        uri : str
            The T1's BIDS URI.
        """
        for file in self.analysis.files:
            path = self.folder / file
            if path.suffix == ".json" and named_space(path) == NATIVE:
                write_sidecar(path, read_sidecar(path) | {"SpatialReference": uri})

    def register(self, path: Path) -> str:
        """Enter a file and its sidecar in the record; return its path as `write_map` does."""
        written = [file.relative_to(self.folder).as_posix() for file in (path, sidecar_of(path))]
        self.analysis.files += written
        return written[0]


def read_analysis(folder: Path) -> Analysis | None:
    """Read the record of a finished analysis.

    Parameters
    ----------
    folder : Path
        The analysis's scratch folder.

    Returns
    -------
    Analysis or None
        None if the record, or any file that it lists, is absent.
    """
    if not (folder / RECORD).exists():
        return None
    analysis = Analysis.from_json(read_sidecar(folder / RECORD)["Analysis"])
    return analysis if all((folder / file).exists() for file in analysis.files) else None


def copy_analysis(source: Path, target: Path, subject: str) -> AnalysisFolder | None:
    """Copy a finished analysis, so that a later step can add files to it.

    Parameters
    ----------
    source, target : Path
        Its scratch folder, and the new one.
    subject : str
        The person's label, without ``sub-``.

    Returns
    -------
    AnalysisFolder or None
        None if the analysis has no result.
    """
    analysis = read_analysis(source)
    if analysis is None or analysis.error:
        return None
    copy_files((ROWS, *analysis.files), source, target)
    return AnalysisFolder(target, subject, analysis)


def copy_files(files: Sequence[str | Path], source: Path, target: Path) -> None:
    """Copy files, given by their relative paths, from one step's folder to the next one's."""
    for file in files:
        (target / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / file, target / file)


def read_rows(folder: Path) -> pd.DataFrame:
    """Read the rows of the laterality table from an analysis's scratch folder."""
    return read_tsv(folder / ROWS, TEXT_COLUMNS)


def read_role(output_dir: Path, record: MapRecord | RunRecord, role: str) -> pd.DataFrame:
    """Read one of the tables of a map or a run, and check that it is whole.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    record : MapRecord or RunRecord
        The record that lists the table.
    role : str
        A key of `TABLES`.

    Returns
    -------
    pandas.DataFrame
    """
    path = output_dir / record.files[role]
    columns = TABLES[role][0]
    table = read_whole(path, columns, [name for name in _LABELS if name in columns])
    is_cut = role == "curves" and (len(table) % (2 * CURVE_STEPS) or table["n_right"].hasnans)
    if isinstance(record, RunRecord) and record.n_volumes:
        is_cut = len(table) != record.n_volumes
    if is_cut or (table.empty and role != "clusters"):
        raise changed_table(path)
    return table


class PackedMasks(Mapping[str, np.ndarray]):
    """The masks of a stored bit map, by name.

    Each is unpacked when it is asked for, since at 2 mm they would take 20 MB together.
    """

    def __init__(self, packed: np.ndarray, names: Sequence[str]) -> None:
        self._packed = np.fmax(packed, 0).astype(np.int32)
        self._bits = {name: 1 << bit for bit, name in enumerate(names)}

    def __getitem__(self, name: str) -> np.ndarray:
        return self._packed & self._bits[name] > 0

    def __iter__(self) -> Iterator[str]:
        return iter(self._bits)

    def __len__(self) -> int:
        return len(self._bits)


def unpack_regions(packed: np.ndarray, analysis: Analysis) -> dict[str, np.ndarray]:
    """Unpack the masks that `AnalysisFolder.write_regions` stored.

    Parameters
    ----------
    packed : numpy.ndarray, shape (n,)
        The values of the stored map.
    analysis : Analysis
        The record, which names the bits.

    Returns
    -------
    dict of str to numpy.ndarray of bool, shape (n,)
    """
    return dict(PackedMasks(packed, analysis.details["region_bits"]))
