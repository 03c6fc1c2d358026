"""The group's folder: its name, its tables, and replacing our part of it whole or not at all.

A folder holds ``laterality.tsv`` (everyone's rows, too large to be worth reading back), one
``<name>.tsv`` for each entry of ``TABLES`` that applies, ``maps/`` (listed in ``maps.tsv``),
``reference.json`` and ``group.json`` (a ``GroupRecord``). Tables join on ``stratum``; in the
statistics, a missing ``cohort`` stands for everyone together.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from bids_lateral.analysis.group.phenotypes import subgroup_label
from bids_lateral.errors import InputError
from bids_lateral.outputs.files import (
    PARTIAL_PREFIX,
    changed_table,
    locked,
    read_sidecar,
    read_whole,
    write_sidecar,
    write_tsv,
)
from bids_lateral.outputs.folder import copy_files
from bids_lateral.outputs.group.people import fingerprint
from bids_lateral.outputs.group.reference import REFERENCE_FILE
from bids_lateral.outputs.group.tables import TABLES
from bids_lateral.outputs.pages import ReportFiles
from bids_lateral.outputs.reruns import ownership
from bids_lateral.settings import RESEARCH_USE, GroupSettings, Settings

SUBGROUP_PREFIX = "subgroup-"
_RECORD = "group.json"
_RERUN = "Run the group level without --reports-only."


@dataclass(frozen=True, kw_only=True)
class GroupRecord(GroupSettings):
    """What a group run was asked for, and what it has to say.

    ``n_people`` gave at least one result. ``fingerprints``, a hash of each person's outputs by
    label, tell when a subgroup has gone stale.
    """

    n_people: int
    warnings: list[str] = field(default_factory=list)
    fingerprints: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class GroupOutputs:
    """A group's folder, whose tables are read when asked for."""

    folder: Path
    record: GroupRecord

    def table(self, name: str) -> pd.DataFrame:
        """One of ``TABLES``; it has no rows where the analysis does not apply to this study."""
        path, spec = self.folder / f"{name}.tsv", TABLES[name]
        if not path.exists():
            return spec.conform(pd.DataFrame())
        version = read_sidecar(self.folder / _RECORD)["FormatVersion"]
        table = read_whole(path, spec.columns, spec.text_columns, version, _RERUN)
        if table.empty:
            raise changed_table(path, _RERUN)
        return table


def group_folder(settings: Settings) -> Path:
    folder, label = settings.output_dir / "group", subgroup_label(settings.group.subgroup)
    return folder / f"{SUBGROUP_PREFIX}{label}" if label else folder


def report_path(output_dir: Path, folder: Path) -> Path:
    is_subgroup = folder.name.startswith(SUBGROUP_PREFIX)
    return output_dir / (f"group_{folder.name}.html" if is_subgroup else "group.html")


def read_group(folder: Path) -> GroupOutputs:
    path = folder / _RECORD
    if not path.exists():
        raise InputError(folder, "the group level has not been run", _RERUN)
    try:
        return GroupOutputs(folder, GroupRecord(**read_sidecar(path)["Group"]))
    except (KeyError, TypeError) as error:
        raise InputError(path, f"the record is damaged ({error!r})", _RERUN) from error


def write_record(folder: Path, record: GroupRecord) -> None:
    """Write it last, into a new folder: it lists every file there as ours."""
    ours = (path for path in folder.rglob("*") if path.is_file() and path.name != _RECORD)
    files = ownership.digests(folder, ours)
    content = {"Description": RESEARCH_USE, "Group": asdict(record), "Files": files}
    write_sidecar(folder / _RECORD, content)


def write_group_table(folder: Path, name: str, rows: pd.DataFrame) -> None:
    path, spec = folder / f"{name}.tsv", TABLES[name]
    write_tsv(path, spec.conform(rows), spec.columns, Description=spec.description)


def publish_group(output_dir: Path, folder: Path, tables: Path, maps: Path) -> None:
    """Put new tables and maps in the place of ``folder``, whole or not at all.

    Whatever the earlier record does not list, subgroups included, moves over into it.
    """
    record = read_group(tables).record
    with tidied(output_dir) as new:
        for source in (tables, maps):
            copy_files(
                [f.relative_to(source) for f in source.rglob("*") if f.is_file()], source, new
            )
        if not record.subgroup:
            record.warnings.extend(_remove_stale_subgroups(output_dir))
        write_record(new, record)
        _clear_the_way(output_dir, folder)
        folder.parent.mkdir(exist_ok=True)
        if folder.exists():
            folder.rename(folder.with_name(f"{PARTIAL_PREFIX}old-{folder.name}"))
        new.rename(folder)


@contextmanager
def tidied(output_dir: Path) -> Iterator[Path]:
    """Lock the group's folders, undo what a killed run left, and yield a free hidden name."""
    new = output_dir / f"{PARTIAL_PREFIX}new-group"
    with locked(output_dir, "group"):
        _tidy(output_dir, new)
        try:
            yield new
        finally:
            _tidy(output_dir, new)


def _clear_the_way(output_dir: Path, folder: Path) -> None:
    """Archive edited files, and remove the report, which describes numbers that are about to go."""
    ownership.keep_changed(output_dir, folder.name, _own_files(folder))
    ReportFiles(output_dir, report_path(output_dir, folder).stem, folder / "figures").remove()


def _remove_stale_subgroups(output_dir: Path) -> Iterator[str]:
    """Keep each earlier subgroup whose people's results are still the same; name the others."""
    for path in sorted(output_dir.glob(f"group/{SUBGROUP_PREFIX}*/{_RECORD}")):
        folder = path.parent
        with suppress(InputError):
            stamps = read_group(folder).record.fingerprints
            if all(fingerprint(output_dir, label) == stamps[label] for label in stamps):
                continue
        _clear_the_way(output_dir, folder)
        ownership.remove(_own_files(folder), folder.parent)
        yield (
            f"{folder.name} was removed, since its people's results have changed. Run its "
            "--subgroup again."
        )


def _tidy(output_dir: Path, new: Path) -> None:
    """Clear what a run left hidden; one stopped between its two renames gets its folder back."""
    shutil.rmtree(new, ignore_errors=True)
    prefix = f"{PARTIAL_PREFIX}old-"
    for parent, name in ((output_dir, "group"), (output_dir / "group", f"{SUBGROUP_PREFIX}*")):
        for old in list(parent.glob(f"{prefix}{name}")):
            final = old.with_name(old.name.removeprefix(prefix))
            if final.exists() and not old.is_symlink():
                ownership.remove(_own_files(old), old)
            ownership.move_into_place(old, final)


def _own_files(folder: Path) -> dict[Path, str | None]:
    """In an order of removal that a kill can interrupt: each file before the one that names it."""
    record = folder / _RECORD
    if not record.is_file():
        return {}
    files = ownership.read_list(record, folder)
    if files is None:
        return dict.fromkeys([*_unlisted_files(folder), record])
    return files | {record: ownership.digest(record)}


def _unlisted_files(folder: Path) -> Iterator[Path]:
    """Format 1 kept no list, but its names are fixed, and its sidecars bear our stamp."""
    maps = sorted((folder / "maps").glob("*_stat-*_statmap.json"))
    tables = [folder / f"{name}.json" for name in (*TABLES, "laterality", "connectivity")]
    for sidecar in (*maps, *tables, folder / REFERENCE_FILE):
        with suppress(InputError):
            read_sidecar(sidecar)
            endings = (".nii.gz", ".dscalar.nii") if sidecar in maps else (".tsv",)
            if sidecar.name != REFERENCE_FILE:
                yield from (sidecar.with_suffix(ending) for ending in endings)
            yield sidecar
