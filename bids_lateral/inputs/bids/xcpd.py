"""Read what XCP-D did to a series: the volumes that it dropped or censored, and its filter.

Every mode writes ``_motion.tsv``. ``_outliers.tsv`` is written only if volumes are censored, which
the modes abcd and hbcd do by default, and linc and nichart do not. abcd and hbcd interpolate the
censored volumes, linc removes them, and nichart and none do either. Dummy scans are dropped from
the image and from both tables.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os.path import lexists
from pathlib import Path
from typing import Any

from bids_lateral.brain.spaces import entity
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.index import ACQUISITION_ENTITIES, comparable, list_folder
from bids_lateral.inputs.bids.pipelines import last_pipeline
from bids_lateral.inputs.design.confounds import without_hashes
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import listed, read_json, read_numbers, read_table

# The keys under which releases have listed the nuisance regressors in a series' sidecar.
_NUISANCE_KEYS = ("NuisanceParameters", "nuisance parameters")


@dataclass(frozen=True)
class Passband:
    """The cut-offs of a temporal filter in Hz; 0 where it has none."""

    high_pass: float = 0.0
    low_pass: float = 0.0

    @property
    def is_filter(self) -> bool:
        """Whether any frequency is removed."""
        return self.high_pass > 0 or self.low_pass > 0

    def __str__(self) -> str:
        if self.high_pass > 0 and self.low_pass > 0:
            return f"{self.high_pass:g} to {self.low_pass:g} Hz"
        if self.high_pass > 0:
            return f"above {self.high_pass:g} Hz"
        return f"below {self.low_pass:g} Hz"


def is_xcpd_series(image: Path) -> bool:
    """Tell whether XCP-D wrote a series.

    Parameters
    ----------
    image : Path
        The series.

    Returns
    -------
    bool
        True if its dataset's description says so or, for a file that was copied out of its
        dataset, if XCP-D's sidecar or tables lie beside it.
    """
    # An image that was loaded in Python has no files beside it.
    if not isinstance(image, Path):
        return False
    if not re.match("denoised|interpolated|residual", entity(image, "desc") or ""):
        return False
    for folder in image.absolute().parents[:3]:
        if folder.name.startswith("sub-") and last_pipeline(folder.parent).is_xcpd:
            return True
    has_tables = _tables_beside(image, "motion") or _tables_beside(image, "outliers")
    return bool(has_tables) or any(key in _sidecar(image) for key in _NUISANCE_KEYS)


def with_xcpd_tables(run: Run) -> Run:
    """Add XCP-D's tables of motion and censoring to a run, and its count of dummy scans.

    Parameters
    ----------
    run : Run
        A run whose series XCP-D wrote. Its ``confounds``, if any, are fMRIPrep's or XCP-D's.

    Returns
    -------
    Run
        Without fMRIPrep's confounds, XCP-D's motion table stands in for them.

    Raises
    ------
    InputError
        If two files could be one of the tables.
    """
    image = run.bold[0]
    motion = _table_beside(image, "motion")
    outliers = _table_beside(image, "outliers")
    if isinstance(run.confounds, Path) and run.confounds.name.endswith("_motion.tsv"):
        motion = run.confounds
        outliers = outliers or _table_beside(motion, "outliers")
    run = replace(run, motion=motion, outliers=outliers, confounds=run.confounds or motion)
    if run.confounds == motion:
        run = replace(run, dummy_scans=_stated_dummy_scans(image))
    return run


def knows_dummy_scans(run: Run) -> bool:
    """Tell whether the volumes that XCP-D dropped from the start of a run can be counted."""
    has_whole_table = run.confounds is not None and run.confounds != run.motion
    return has_whole_table or (run.dummy_scans is not None and run.motion is not None)


def allow_for_xcpd(run: Run, is_task: bool) -> Run:
    """Allow for what XCP-D did to a series that was given by its path, outside any study.

    Parameters
    ----------
    run : Run
        A run from any program. Its ``confounds`` are those of ``--motion``.
    is_task : bool
        Whether events are to be timed against it.

    Returns
    -------
    Run
        With XCP-D's tables and with warnings; unchanged if XCP-D did not write it.

    Raises
    ------
    InputError
        If volumes may be missing from the middle of a task run, and no table says which.
    """
    image = run.bold[0]
    if not is_xcpd_series(image):
        return run
    run = with_xcpd_tables(run).warned(*filter_warnings(image, is_task))
    # With the motion table, a missing volume shows in the image's length.
    was_censored = "_outliers.tsv" in str(_sidecar(image).get("Sources"))
    if was_censored and run.outliers is None and run.motion is None:
        cause = "XCP-D censored some of its volumes, and may have removed them"
        remedy = "Put its _outliers.tsv and _motion.tsv beside it."
        if is_task:
            raise InputError(image, f"{cause}, so the events cannot be timed", remedy)
        return run.warned(f"{image.name}: {cause}. Its motion is unknown. {remedy}")
    if is_task and not knows_dummy_scans(run):
        return run.warned(
            f"{image.name}: the events are timed from its first volume. If XCP-D dropped dummy "
            "scans, give fMRIPrep's confounds table with --motion, so that they can be counted."
        )
    if is_task:
        return run.warned(
            f"{image.name}: the events are timed from the start of the scan, before any dummy "
            "scans that XCP-D dropped."
        )
    return run


def read_passband(image: Path) -> Passband | None:
    """Read the temporal filter from the sidecar of one of XCP-D's series.

    Parameters
    ----------
    image : Path
        The series.

    Returns
    -------
    Passband or None
        None if there is no sidecar, or if its filter cannot be understood.
    """
    sidecar = _sidecar(image)
    if not sidecar:
        return None
    try:
        return _passband(sidecar)
    except (AttributeError, TypeError, ValueError):
        return None


def filter_warnings(image: Path, is_task: bool) -> list[str]:
    """Say what XCP-D's filter means for an analysis.

    Parameters
    ----------
    image : Path
        The series.
    is_task : bool
        Whether a task model is fitted to it.

    Returns
    -------
    list of str
        One warning, or none for a series that is known to be unfiltered.
    """
    passband = read_passband(image)
    if passband is not None and not passband.is_filter:
        return []
    fact = f"XCP-D filtered these series ({passband})" if passband else "XCP-D usually filters"
    if is_task:
        return [
            f"{fact}, which a task model cannot allow for: its t values may be too high. Compare "
            "with desc-preproc."
        ]
    return [f"{fact}."] if passband else []


def _passband(sidecar: Mapping[str, Any]) -> Passband:
    """Read the cut-offs under any of the keys that releases have used."""
    if "Freq Band" in sidecar:
        high_pass, low_pass = sidecar["Freq Band"]
        return Passband(float(high_pass), float(low_pass))
    high_pass = sidecar.get("High-pass Cutoff", 0)
    low_pass = sidecar.get("Low-pass Cutoff", 0)
    filters = sidecar.get("SoftwareFilters") or {}
    if "Bandpass filter" in filters:
        high_pass = filters["Bandpass filter"].get("High-pass cutoff (Hz)")
        low_pass = filters["Bandpass filter"].get("Low-pass cutoff (Hz)")
    elif "High-pass filter" in filters:
        high_pass = filters["High-pass filter"].get("cutoff (Hz)")
    elif "Low-pass filter" in filters:
        low_pass = filters["Low-pass filter"].get("cutoff (Hz)")
    elif filters:
        raise ValueError("unknown filter")
    return Passband(float(high_pass), float(low_pass))


def _sidecar(image: Path) -> dict[str, Any]:
    """Read a series' sidecar. That of a smoothed series builds on that of the unsmoothed one."""
    name = image.name.partition(".")[0] + ".json"
    metadata: dict[str, Any] = {}
    for each in dict.fromkeys([name, name.replace("desc-denoisedSmoothed", "desc-denoised")]):
        if lexists(image.with_name(each)):
            metadata |= read_json(image.with_name(each))
    return metadata


def _acquisition(path: Path) -> list[str]:
    """Return the entities that a series shares with its tables."""
    return [comparable(key, entity(path, key) or "") for key in (*ACQUISITION_ENTITIES, "hash")]


def _tables_beside(image: Path, suffix: str) -> list[Path]:
    names = list_folder(image.parent).files
    tables = [image.with_name(name) for name in names if name.endswith(f"_{suffix}.tsv")]
    return [table for table in tables if _acquisition(table) == _acquisition(image)]


def _table_beside(image: Path, suffix: str) -> Path | None:
    tables = _tables_beside(image, suffix)
    if len(tables) > 1:
        names = listed(table.name for table in tables)
        cause = f"{len(tables)} files could be the {suffix} table of {image.name}: {names}"
        raise InputError(image.parent, cause, "Remove or rename all but one.")
    return tables[0] if tables else None


def _stated_dummy_scans(image: Path) -> int | None:
    """Read the number of dummy scans from XCP-D's quality table, which it writes by default."""
    for path in _tables_beside(image, "qc"):
        table = without_hashes(read_table(path))
        if "num_dummy_volumes" in table and len(table) == 1:
            count = float(read_numbers(table, "num_dummy_volumes", path)[0])
            if count.is_integer() and 0 <= count < 10_000:
                return int(count)
    return None
