"""Nuisance regressors and censoring from fMRIPrep's confounds table."""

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
_NEED_NO_FILE = ("global", "bandpass", "none")
_AS_WRITTEN = "Use the table and the image as XCP-D wrote them."


@dataclass(frozen=True)
class Confounds:
    """One row or element for each volume. ``fd`` is in mm, and NaN for the first volume.

    ``stored`` says which volumes the image holds, where XCP-D has taken some out of it.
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
    """The regressors and the volumes to keep for these steps; ``flag`` is named in remedies.

    Volumes that the table flags as non-steady-state are censored whatever the steps, as are those
    that XCP-D censored. The result covers the whole scan, also where the image no longer does.
    """
    if run.outliers is None:
        return _load(run, n_volumes, steps, fd_limit, flag)
    table = read_table(run.outliers, required=("framewise_displacement",))
    # Newer releases sum up their several criteria in one column.
    column = "denoising" if "denoising" in table else "framewise_displacement"
    flags = read_numbers(table, column, run.outliers)
    if not np.isin(flags, (0, 1)).all():
        raise InputError(run.outliers, f"{column} is not all 0 or 1", _AS_WRITTEN)
    whole = max(len(read_confounds(run.confounds)) if run.confounds else 0, len(flags))
    # XCP-D's tables lack the dummy scans, but not the volumes that it censored.
    is_dummy = np.arange(whole) < whole - len(flags)
    keep = np.r_[np.zeros(whole - len(flags), bool), flags == 0]
    # A preview knows the whole scan's length only.
    layouts = {int(mask.sum()): mask for mask in (np.ones(whole, bool), ~is_dummy, keep)}
    if n_volumes not in layouts:
        cause = f"it keeps {keep.sum()} of {len(flags)} volumes, but the image has {n_volumes}"
        raise InputError(run.outliers, cause, _AS_WRITTEN)
    found = _load(run, whole, steps, fd_limit, flag)
    return replace(
        found,
        keep=found.keep & keep,
        non_steady=found.non_steady | is_dummy,
        stored=layouts[n_volumes] if n_volumes < whole else None,
    )


def _load(run: Run, n_volumes: int, steps: Sequence[str], fd_limit: float, flag: str) -> Confounds:
    needing = [step for step in steps if step not in _NEED_NO_FILE]
    notes: list[str] = []
    if run.confounds is not None:
        try:
            return _from_file(_Table(run.confounds, n_volumes, flag), run, steps, fd_limit)
        except InputError as error:
            # Events cannot be timed in a series from which a denoiser took unknown volumes.
            is_denoised = any("denoised" in (entity(p, "desc") or "").lower() for p in run.bold)
            if needing or (is_denoised and run.events):
                raise
            notes.append(
                f"{run.confounds.name} was not used: {error.cause}. Any non-steady-state volumes "
                "that it flags therefore stay in."
            )
    if needing:
        raise InputError(
            run.name,
            f"no desc-confounds table was found, and {listed(needing)} cannot do without one",
            f"Copy it from fMRIPrep's output, or give {flag} only steps that need none "
            "(global, bandpass, none).",
        )
    everything = np.ones(n_volumes, dtype=bool)
    empty = pd.DataFrame(index=range(n_volumes))
    return Confounds(empty, everything, ~everything, None, "global" in steps, tuple(notes))


class _Table:
    """A confounds file of the right length, whose columns are converted as they are asked for."""

    def __init__(self, path: Path, n_volumes: int, flag: str) -> None:
        self.path, self.flag = path, flag
        cells = read_confounds(path)
        self.names = [name.lower().replace(" ", "_") for name in cells]
        self.cells = cells.set_axis(self.names, axis=1)
        self.notes: list[str] = []
        if len(set(self.names)) < len(self.names):
            raise InputError(path, "two columns differ only in case", "Rename or remove one.")
        if len(self.cells) != n_volumes:
            raise InputError(
                path,
                f"it has {len(self.cells)} rows, but the image has {n_volumes} volumes",
                "Use the table and the image as they were written, with no volumes removed.",
            )

    def lacks(self, what: str, step: str) -> InputError:
        remedy = f"Use fMRIPrep's complete table, or leave '{step}' out of {self.flag}."
        return InputError(self.path, f"'{step}' needs {what}", remedy)

    def numbers(self, name: str) -> np.ndarray:
        return read_numbers(self.cells, name, self.path)

    def complete(self, names: Sequence[str], step: str) -> dict[str, np.ndarray]:
        """These columns, with no gaps. Only leading rows may be n/a."""
        if absent := [name for name in names if name not in self.names]:
            raise self.lacks(f"columns that the table lacks ({listed(absent)})", step)
        columns = {name: self.numbers(name) for name in names}
        for name, values in columns.items():
            first = int(np.argmax(np.isfinite(values)))
            if (gaps := np.isnan(values[first:])).any():
                line = self.cells.index[first + int(np.argmax(gaps))]
                raise self.lacks(f"{name}, which is n/a on line {line}", step)
            values[:first] = values[first]
        return columns

    def numbered(self, prefix: str) -> list[str]:
        """In numeric order: as text, 100 would come before 11."""
        names = [name for name in self.names if re.fullmatch(rf"{prefix}_?[0-9]+", name)]
        return sorted(names, key=lambda name: int(name.removeprefix(prefix).lstrip("_")))


def _from_file(table: _Table, run: Run, steps: Sequence[str], fd_limit: float) -> Confounds:
    columns: dict[str, np.ndarray] = {}
    if "motion24" in steps:
        columns |= _expanded(table.complete(MOTION_COLUMNS, "motion24"))
    elif "motion" in steps:
        columns |= table.complete(MOTION_COLUMNS, "motion")
    if "acompcor" in steps:
        columns |= table.complete(_acompcor_columns(table, run.confounds_json), "acompcor")
        if "bandpass" not in steps:
            table.notes.append(
                "fMRIPrep computed aCompCor after a cosine high-pass, so it removes no slow drift: "
                "that is left to the task model's drift terms or, at rest, to 'bandpass'."
            )
    if "wm_csf" in steps:
        columns |= table.complete(("white_matter", "csf"), "wm_csf")
    if "global" in steps and "global_signal" in table.names:
        columns |= table.complete(("global_signal",), "global")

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


def _expanded(motion: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The 24 terms, computed here because fMRIPrep writes them only from 1.4."""
    terms = dict(motion)
    for name, values in motion.items():
        terms[f"{name}_derivative1"] = np.diff(values, prepend=values[0])
    return terms | {f"{name}_power2": values**2 for name, values in terms.items()}


def _framewise_displacement(table: _Table) -> np.ndarray | None:
    if "framewise_displacement" in table.names:
        fd = table.numbers("framewise_displacement")
        if np.isfinite(fd).any():
            return fd
    if not set(MOTION_COLUMNS) <= set(table.names):
        return None
    return framewise_displacement(np.column_stack([table.numbers(n) for n in MOTION_COLUMNS]))


def _acompcor_columns(table: _Table, sidecar: Path | None) -> list[str]:
    """Five white-matter and five CSF components."""
    tissues = {"WM": table.numbered("w_comp_cor"), "CSF": table.numbered("c_comp_cor")}
    if not any(tissues.values()):
        tissues = _by_mask(table, sidecar)
    if not (tissues["WM"] or tissues["CSF"]):
        if not (names := tissues["combined"][: 2 * _COMPONENTS_PER_TISSUE]):
            raise table.lacks("a Mask for each component in the table's JSON sidecar", "acompcor")
        table.notes.append(
            f"The confounds have no separate white-matter and CSF components, so {len(names)} "
            "aCompCor components of the combined mask are used."
        )
        return names
    tissues.pop("combined", None)
    for tissue, names in tissues.items():
        if not names:
            raise table.lacks(f"{tissue} components, and the table has none", "acompcor")
        if len(names) < _COMPONENTS_PER_TISSUE:
            table.notes.append(f"fMRIPrep kept only {len(names)} {tissue} aCompCor component(s).")
    return [name for names in tissues.values() for name in names[:_COMPONENTS_PER_TISSUE]]


def _by_mask(table: _Table, sidecar: Path | None) -> dict[str, list[str]]:
    """Before 21.0 all components share one prefix, and only the sidecar tells them apart."""
    if not (names := table.numbered("a_comp_cor")):
        raise table.lacks("aCompCor columns, and the table has none", "acompcor")
    if sidecar is None and len(names) > 6:
        raise table.lacks("the table's JSON sidecar, to tell white matter from CSF", "acompcor")
    # Before 1.4 there was no sidecar, and always six components of the combined mask.
    entries = read_json(sidecar) if sidecar else {name: {"Mask": "combined"} for name in names}
    masks = {name: entry.get("Mask") for name, entry in entries.items() if isinstance(entry, dict)}
    return {mask: [n for n in names if masks.get(n) == mask] for mask in ("WM", "CSF", "combined")}
