"""Build nuisance regressors and censoring from fMRIPrep's confounds and XCP-D's tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.brain.spaces import entity
from bids_lateral.errors import InputError
from bids_lateral.inputs.design.motion import MOTION_COLUMNS, framewise_displacement, read_confounds
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import listed, read_json, read_numbers, read_table

_COMPONENTS_PER_TISSUE = 5
_NON_STEADY = re.compile(r"non_?steady_?state_?outlier_?[0-9]*")
_STEPS_WITHOUT_FILE = ("global", "bandpass", "none")
_AS_XCPD_WROTE = "Use the image with its motion and outliers tables, as XCP-D wrote them."


@dataclass(frozen=True)
class Confounds:
    """A run's nuisance regressors and censoring, over every volume that was acquired.

    Attributes
    ----------
    regressors : pandas.DataFrame, shape (n_volumes, n_regressors)
        The nuisance regressors.
    keep : numpy.ndarray of bool, shape (n_volumes,)
        False for each volume that is censored.
    non_steady : numpy.ndarray of bool, shape (n_volumes,)
        True for non-steady-state volumes and dummy scans.
    fd : numpy.ndarray of shape (n_volumes,), or None
        Framewise displacement in mm; NaN where it is unknown, as for the first volume.
    global_from_data : bool
        Whether the global signal is still to be computed from the image.
    warnings : tuple of str
        What the user is to be told.
    stored : numpy.ndarray of bool, shape (n_volumes,), or None
        The volumes that the image holds, if XCP-D has taken some out of it.
    """

    regressors: pd.DataFrame
    keep: np.ndarray
    non_steady: np.ndarray
    fd: np.ndarray | None
    global_from_data: bool
    warnings: tuple[str, ...]
    stored: np.ndarray | None = None


def load_confounds(
    run: Run,
    n_volumes: int,
    steps: Sequence[str],
    fd_limit: float,
    flag: str = "--denoise / --task-confounds",
) -> Confounds:
    """Load the nuisance regressors of a run, and decide which volumes to keep.

    Parameters
    ----------
    run : Run
        Gives the tables.
    n_volumes : int
        The number of volumes in the image.
    steps : sequence of str
        The denoising steps, such as "motion" and "scrub".
    fd_limit : float
        The framewise displacement, in mm, above which "scrub" censors a volume.
    flag : str
        The option that chose the steps, which error messages name.

    Returns
    -------
    Confounds
        It covers the whole scan, also where the image no longer does. Volumes that are flagged as
        non-steady-state, or that XCP-D censored, are censored whatever the steps.

    Raises
    ------
    InputError
        If a step lacks its columns, or a table does not fit the image.
    """
    if run.outliers is None and run.motion is None:
        return _load(run, n_volumes, steps, fd_limit, flag)
    return _load_for_xcpd(run, n_volumes, steps, fd_limit, flag)


def count_acquired_volumes(run: Run, n_volumes: int) -> int:
    """Count a run's volumes, including any that XCP-D removed from its image.

    Parameters
    ----------
    run : Run
        Gives the tables.
    n_volumes : int
        The number of volumes in the image.

    Returns
    -------
    int
        The length of the scan as it was acquired.
    """
    if run.outliers is None and run.motion is None:
        return n_volumes
    return len(_load_for_xcpd(run, n_volumes, (), np.inf, "").keep)


def without_hashes(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the ``_hash-<label>`` that XCP-D's multiverse layout appends to every column's name."""
    names = [re.sub(r"(?i)_hash-[a-z0-9+]+$", "", name) for name in table]
    # Columns of several hashes cannot be told apart without them.
    return table.set_axis(names, axis=1) if len(set(names)) == len(names) else table


def _load_for_xcpd(
    run: Run, n_volumes: int, steps: Sequence[str], fd_limit: float, flag: str
) -> Confounds:
    """Put a series of XCP-D's back on the clock of the scan, with XCP-D's motion and censoring."""
    source = run.outliers or run.motion or run.bold[0]
    fd = _xcpd_displacement(run.motion) if run.motion else None
    censored = _xcpd_outliers(run.outliers) if run.outliers else None
    if censored is None:
        censored = np.zeros(0 if fd is None else len(fd), bool)
    elif fd is not None and len(fd) != len(censored):
        cause = f"it has {len(censored)} rows, but the motion table has {len(fd)}"
        raise InputError(source, cause, _AS_XCPD_WROTE)

    # XCP-D's tables lack the dummy scans, but not the volumes that it censored.
    n_rows = len(read_confounds(run.confounds)) if run.confounds else len(censored)
    n_dummy = max(n_rows - len(censored), run.dummy_scans or 0)
    if n_rows < len(censored):
        cause = f"it has {len(censored)} rows for a scan of {n_rows} volumes, so it joins several"
        raise InputError(source, cause, "Rerun XCP-D without --combine-runs.")
    is_dummy = np.arange(n_dummy + len(censored)) < n_dummy
    keep = np.r_[np.zeros(n_dummy, bool), ~censored]
    # The image has its censored volumes interpolated or removed. A preview gives the whole length.
    layouts = {int(mask.sum()): mask for mask in (np.ones_like(keep), ~is_dummy, keep)}
    if n_volumes not in layouts:
        cause = f"it keeps {keep.sum()} of {len(censored)} volumes, but the image has {n_volumes}"
        raise InputError(source, cause, _AS_XCPD_WROTE)

    # XCP-D's displacement may have breathing filtered out of it, so it replaces fMRIPrep's.
    own_steps = [step for step in steps if step != "scrub" or fd is None]
    found = _pad_start(_load(run, n_rows, own_steps, fd_limit, flag), len(keep) - n_rows)
    if fd is not None:
        found = replace(found, fd=np.r_[np.full(n_dummy, np.nan), fd])
        if "scrub" in steps:
            is_still = np.r_[np.zeros(n_dummy, bool), ~(fd > fd_limit)]
            found = replace(found, keep=found.keep & is_still)
    return replace(
        found,
        keep=found.keep & keep,
        non_steady=found.non_steady | is_dummy,
        stored=layouts[n_volumes] if n_volumes < len(keep) else None,
    )


def _xcpd_displacement(path: Path) -> np.ndarray:
    """Read the framewise displacement, in mm, by which XCP-D censors."""
    table = _Table(path, None, "")
    if "framewise_displacement_filtered" in table.names:
        return table.numbers("framewise_displacement_filtered")
    fd = _framewise_displacement(table)
    if fd is None:
        cause = "it has neither framewise_displacement nor the six motion columns"
        raise InputError(path, cause, _AS_XCPD_WROTE)
    return fd


def _xcpd_outliers(path: Path) -> np.ndarray:
    """Read which volumes XCP-D censored."""
    try:
        table = read_table(path, required=("framewise_displacement",))
    except InputError:
        table = without_hashes(read_table(path))
        if "framewise_displacement" not in table:
            raise
    # Newer releases sum up their several criteria in one column.
    column = "denoising" if "denoising" in table else "framewise_displacement"
    flags = read_numbers(table, column, path)
    if not np.isin(flags, (0, 1)).all():
        raise InputError(path, f"{column} is not all 0 or 1", _AS_XCPD_WROTE)
    return flags == 1


def _pad_start(confounds: Confounds, n_dummy: int) -> Confounds:
    """Add censored rows for the dummy scans that a table lacks."""
    if n_dummy == 0:
        return confounds
    rows = np.r_[np.zeros(n_dummy, int), np.arange(len(confounds.keep))]
    is_dummy = np.arange(len(rows)) < n_dummy
    return replace(
        confounds,
        regressors=confounds.regressors.iloc[rows].reset_index(drop=True),
        keep=confounds.keep[rows] & ~is_dummy,
        non_steady=confounds.non_steady[rows] | is_dummy,
        fd=None if confounds.fd is None else np.where(is_dummy, np.nan, confounds.fd[rows]),
    )


def _load(run: Run, n_volumes: int, steps: Sequence[str], fd_limit: float, flag: str) -> Confounds:
    """Load the run's confounds table, or do without it if no step needs one."""
    needing_file = [step for step in steps if step not in _STEPS_WITHOUT_FILE]
    notes: list[str] = []
    if run.confounds is not None:
        try:
            return _from_table(_Table(run.confounds, n_volumes, flag), run, steps, fd_limit)
        except InputError as error:
            # If a denoiser took out unknown volumes, neither events nor motion can be matched.
            descs = [(entity(path, "desc") or "").lower() for path in run.bold]
            if needing_file or any("denoised" in desc for desc in descs):
                raise
            notes.append(
                f"{run.confounds.name} was not used: {error.cause}. Any non-steady-state volumes "
                "that it flags therefore stay in."
            )
    if needing_file:
        raise InputError(
            run.name,
            f"no desc-confounds table was found, and {listed(needing_file)} cannot do without one",
            f"Copy it from fMRIPrep's output, or give {flag} only steps that need none "
            "(global, bandpass, none).",
        )
    everything = np.ones(n_volumes, dtype=bool)
    no_regressors = pd.DataFrame(index=range(n_volumes))
    return Confounds(no_regressors, everything, ~everything, None, "global" in steps, tuple(notes))


class _Table:
    """A confounds table whose columns are converted to numbers as they are asked for."""

    def __init__(self, path: Path, n_volumes: int | None, flag: str) -> None:
        self.path = path
        self.flag = flag
        cells = without_hashes(read_confounds(path))
        self.names = [name.lower().replace(" ", "_") for name in cells]
        self.cells = cells.set_axis(self.names, axis=1)
        self.notes: list[str] = []
        if len(set(self.names)) < len(self.names):
            raise InputError(path, "two columns differ only in case", "Rename or remove one.")
        if n_volumes is not None and len(self.cells) != n_volumes:
            raise InputError(
                path,
                f"it has {len(self.cells)} rows, but the image has {n_volumes} volumes",
                "Use the table and the image as they were written, with no volumes removed.",
            )

    def lacks(self, what: str, step: str) -> InputError:
        """Make the error for a step that needs something which the table lacks."""
        remedy = f"Use fMRIPrep's complete table, or leave '{step}' out of {self.flag}."
        return InputError(self.path, f"'{step}' needs {what}", remedy)

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as numbers, with NaN for n/a."""
        return read_numbers(self.cells, name, self.path)

    def regressors(self, names: Sequence[str], step: str) -> dict[str, np.ndarray]:
        """Return columns without gaps. Only leading rows may be n/a; they take the first value."""
        absent = [name for name in names if name not in self.names]
        if absent:
            raise self.lacks(f"columns that the table lacks ({listed(absent)})", step)
        columns = {name: self.numbers(name) for name in names}
        for name, values in columns.items():
            first = int(np.argmax(np.isfinite(values)))
            gaps = np.isnan(values[first:])
            if gaps.any():
                line = self.cells.index[first + int(np.argmax(gaps))]
                raise self.lacks(f"{name}, which is n/a on line {line}", step)
            values[:first] = values[first]
        return columns

    def numbered(self, prefix: str) -> list[str]:
        """List a family of columns in numeric order: as text, 100 would come before 11."""
        names = [name for name in self.names if re.fullmatch(rf"{prefix}_?[0-9]+", name)]
        return sorted(names, key=lambda name: int(name.removeprefix(prefix).lstrip("_")))


def _from_table(table: _Table, run: Run, steps: Sequence[str], fd_limit: float) -> Confounds:
    """Take the regressors and the censoring that the steps ask for from a table."""
    columns = _regressors(table, run.confounds_json, steps)
    non_steady = np.zeros(len(table.cells), dtype=bool)
    for name in filter(_NON_STEADY.fullmatch, table.names):
        non_steady |= table.numbers(name) > 0
    fd = _framewise_displacement(table)
    keep = ~non_steady
    if "scrub" in steps:
        if fd is None:
            raise table.lacks("framewise_displacement or the six motion columns", "scrub")
        unknown = np.isnan(fd) & (np.arange(len(fd)) > 0)
        if unknown.any():
            table.notes.append(f"{unknown.sum()} volume(s) of unknown displacement were censored.")
        keep = ~(non_steady | unknown | (fd > fd_limit))
    elif non_steady.any():
        table.notes.append(
            "Volumes flagged as non-steady-state are censored even without 'scrub', since a few "
            "bright volumes can outweigh the rest of a run."
        )
    regressors = pd.DataFrame(columns, index=range(len(keep)))
    global_from_data = "global" in steps and "global_signal" not in columns
    return Confounds(regressors, keep, non_steady, fd, global_from_data, tuple(table.notes))


def _regressors(table: _Table, sidecar: Path | None, steps: Sequence[str]) -> dict[str, np.ndarray]:
    """Collect the columns of each step."""
    columns: dict[str, np.ndarray] = {}
    if "motion24" in steps:
        columns |= _expand_motion(table.regressors(MOTION_COLUMNS, "motion24"))
    elif "motion" in steps:
        columns |= table.regressors(MOTION_COLUMNS, "motion")
    if "acompcor" in steps:
        columns |= table.regressors(_acompcor_columns(table, sidecar), "acompcor")
        if "bandpass" not in steps:
            table.notes.append(
                "fMRIPrep computed aCompCor after a cosine high-pass, so it removes no slow drift: "
                "that is left to the task model's drift terms or, at rest, to 'bandpass'."
            )
    if "wm_csf" in steps:
        columns |= table.regressors(("white_matter", "csf"), "wm_csf")
    if "global" in steps and "global_signal" in table.names:
        columns |= table.regressors(("global_signal",), "global")
    return columns


def _expand_motion(motion: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Add backward differences and squares, which fMRIPrep writes only from 1.4."""
    terms = dict(motion)
    for name, values in motion.items():
        terms[f"{name}_derivative1"] = np.diff(values, prepend=values[0])
    return terms | {f"{name}_power2": values**2 for name, values in terms.items()}


def _framewise_displacement(table: _Table) -> np.ndarray | None:
    """Read the displacement in mm, or else compute it from the six motion columns."""
    if "framewise_displacement" in table.names:
        fd = table.numbers("framewise_displacement")
        if np.isfinite(fd).any():
            return fd
    if not set(MOTION_COLUMNS) <= set(table.names):
        return None
    motion = np.column_stack([table.numbers(name) for name in MOTION_COLUMNS])
    return framewise_displacement(motion)


def _acompcor_columns(table: _Table, sidecar: Path | None) -> list[str]:
    """Name the first five white-matter and five CSF components, or else ten combined ones."""
    tissues = {"WM": table.numbered("w_comp_cor"), "CSF": table.numbered("c_comp_cor")}
    if not any(tissues.values()):
        tissues = _components_by_mask(table, sidecar)
    if not (tissues["WM"] or tissues["CSF"]):
        combined = tissues["combined"][: 2 * _COMPONENTS_PER_TISSUE]
        if not combined:
            raise table.lacks("a Mask for each component in the table's JSON sidecar", "acompcor")
        table.notes.append(
            f"The confounds have no separate white-matter and CSF components, so {len(combined)} "
            "aCompCor components of the combined mask are used."
        )
        return combined
    chosen = []
    for tissue in ("WM", "CSF"):
        names = tissues[tissue]
        if not names:
            raise table.lacks(f"{tissue} components, and the table has none", "acompcor")
        if len(names) < _COMPONENTS_PER_TISSUE:
            table.notes.append(f"fMRIPrep kept only {len(names)} {tissue} aCompCor component(s).")
        chosen += names[:_COMPONENTS_PER_TISSUE]
    return chosen


def _components_by_mask(table: _Table, sidecar: Path | None) -> dict[str, list[str]]:
    """Sort the components by the sidecar's Mask, since before 21.0 they all share one prefix."""
    names = table.numbered("a_comp_cor")
    if not names:
        raise table.lacks("aCompCor columns, and the table has none", "acompcor")
    if sidecar is None and len(names) > 6:
        raise table.lacks("the table's JSON sidecar, to tell white matter from CSF", "acompcor")
    # Before 1.4 there was no sidecar, and always six components of the combined mask.
    entries = read_json(sidecar) if sidecar else {name: {"Mask": "combined"} for name in names}
    masks = {name: entry.get("Mask") for name, entry in entries.items() if isinstance(entry, dict)}
    by_mask = {}
    for mask in ("WM", "CSF", "combined"):
        by_mask[mask] = [name for name in names if masks.get(name) == mask]
    return by_mask
