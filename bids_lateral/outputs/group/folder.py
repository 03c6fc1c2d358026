"""Name, read and write the group's folder, and replace it atomically, keeping users' files.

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
    """The options of a group run, and its outcome.

    Attributes
    ----------
    n_people : int
        The number of people with at least one result.
    warnings : list of str
        What the user should know.
    fingerprints : dict of str to str
        A hash of each person's outputs, by label. They show when a subgroup's results are stale.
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
        """Read one of ``TABLES`` by name. It has no rows if it does not apply to this study."""
        path = self.folder / f"{name}.tsv"
        spec = TABLES[name]
        if not path.exists():
            return spec.conform(pd.DataFrame())
        version = read_sidecar(self.folder / _RECORD)["FormatVersion"]
        table = read_whole(path, spec.columns, spec.text_columns, version, _RERUN)
        if table.empty:
            raise changed_table(path, _RERUN)
        return table


def group_folder(settings: Settings) -> Path:
    """Name the folder of a group run: ``group``, or a folder within it for a --subgroup."""
    folder = settings.output_dir / "group"
    label = subgroup_label(settings.group.subgroup)
    return folder / f"{SUBGROUP_PREFIX}{label}" if label else folder


def report_path(output_dir: Path, folder: Path) -> Path:
    """Name the HTML report of the group's or a subgroup's ``folder``."""
    is_subgroup = folder.name.startswith(SUBGROUP_PREFIX)
    return output_dir / (f"group_{folder.name}.html" if is_subgroup else "group.html")


def read_group(folder: Path) -> GroupOutputs:
    """Open the results of a group run.

    Parameters
    ----------
    folder : Path
        The group's or a subgroup's folder.

    Returns
    -------
    GroupOutputs
        Its record, and access to its tables.

    Raises
    ------
    InputError
        If the record is missing or damaged.
    """
    path = folder / _RECORD
    if not path.exists():
        raise InputError(folder, "the group level has not been run", _RERUN)
    try:
        return GroupOutputs(folder, GroupRecord(**read_sidecar(path)["Group"]))
    except (KeyError, TypeError) as error:
        raise InputError(path, f"the record is damaged ({error!r})", _RERUN) from error


def write_record(folder: Path, record: GroupRecord) -> None:
    """Write group.json, which lists every file in the folder as this package's own.

    Parameters
    ----------
    folder : Path
        A new folder, in which everything else has been written.
    record : GroupRecord
        The run's options and outcome.
    """
    ours = (path for path in folder.rglob("*") if path.is_file() and path.name != _RECORD)
    files = ownership.digests(folder, ours)
    content = {"Description": RESEARCH_USE, "Group": asdict(record), "Files": files}
    write_sidecar(folder / _RECORD, content)


def write_group_table(folder: Path, name: str, rows: pd.DataFrame) -> None:
    """Write ``rows`` into a folder as the entry ``name`` of ``TABLES``, with its sidecar."""
    spec = TABLES[name]
    write_tsv(
        folder / f"{name}.tsv", spec.conform(rows), spec.columns, Description=spec.description
    )


def publish_group(output_dir: Path, folder: Path, tables: Path, maps: Path) -> None:
    """Replace a group's folder by new results, whole or not at all.

    Anything that the earlier record does not list, such as users' files and subgroups, is moved
    over into the new folder.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    folder : Path
        The result of `group_folder`.
    tables, maps : Path
        The folders that ``write_statistics`` and ``write_maps`` filled.
    """
    record = read_group(tables).record
    with tidied(output_dir) as new:
        for source in (tables, maps):
            names = [path.relative_to(source) for path in source.rglob("*") if path.is_file()]
            copy_files(names, source, new)
        if not record.subgroup:
            record.warnings.extend(_remove_stale_subgroups(output_dir))
        write_record(new, record)
        _clear_the_way(output_dir, folder)
        folder.parent.mkdir(exist_ok=True)
        if folder.exists():
            folder.rename(folder.with_name(f"{PARTIAL_PREFIX}old-{folder.name}"))
        # On leaving this block, `tidied` moves what is not ours from the old folder to the new.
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
    """Remove each subgroup whose people's results have changed, and yield a warning for it."""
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
    """Clear a run's hidden folders, and restore the old folder if it stopped between renames."""
    shutil.rmtree(new, ignore_errors=True)
    prefix = f"{PARTIAL_PREFIX}old-"
    for parent, name in ((output_dir, "group"), (output_dir / "group", f"{SUBGROUP_PREFIX}*")):
        for old in list(parent.glob(f"{prefix}{name}")):
            final = old.with_name(old.name.removeprefix(prefix))
            if final.exists() and not old.is_symlink():
                ownership.remove(_own_files(old), old)
            ownership.move_into_place(old, final)


def _own_files(folder: Path) -> dict[Path, str | None]:
    """List the files that this package wrote in a group's folder, with their digests.

    Each file comes before the one that names it, so that removing them in order can be interrupted.
    """
    record = folder / _RECORD
    if not record.is_file():
        return {}
    files = ownership.read_list(record, folder)
    if files is None:
        return dict.fromkeys([*_unlisted_files(folder), record])
    return files | {record: ownership.digest(record)}


def _unlisted_files(folder: Path) -> Iterator[Path]:
    """Find the files of format 1, which kept no list, by their fixed names and their sidecars."""
    maps = sorted((folder / "maps").glob("*_stat-*_statmap.json"))
    tables = [folder / f"{name}.json" for name in (*TABLES, "laterality", "connectivity")]
    for sidecar in (*maps, *tables, folder / REFERENCE_FILE):
        with suppress(InputError):
            read_sidecar(sidecar)
            endings = (".nii.gz", ".dscalar.nii") if sidecar in maps else (".tsv",)
            if sidecar.name != REFERENCE_FILE:
                yield from (sidecar.with_suffix(ending) for ending in endings)
            yield sidecar
