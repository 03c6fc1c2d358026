"""Load one run's events and confounds as pybids variables, and apply a model's transformations.

The package's own readers read the files, so pybids indexes no layout and opens no image.
"""

import glob
import re
import warnings
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bids.modeling import transformations
from bids.variables import BIDSRunVariableCollection, DenseRunVariable, SparseRunVariable
from bids.variables.entities import RunInfo

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.events import timed_rows
from bids_lateral.inputs.design.motion import read_confounds
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.statsmodel.model import StatsModel
from bids_lateral.inputs.tables import as_list, is_missing_text, listed, read_numbers, read_table
from bids_lateral.methods.task.design import IMPULSE_SECONDS

# fMRIPrep writes as many of these columns as a run needs, which may be none.
_OPTIONAL_CONFOUND = re.compile(r".*outlier.*|non_?steady.*|cosine.*|aroma_motion.*", re.I)
# The transformations that pair their inputs row by row.
_ELEMENTWISE = ("And", "Or", "Orthogonalize", "Product", "Sum")
# A stand-in level for n/a. It sorts last, so it never becomes a factor's reference level.
_NO_LEVEL = "\uffff"
# pybids' Convolve resolves no shorter time than this, in seconds.
_FINEST_STEP_S = 0.01


class RunVariables:
    """One run's variables after a model's transformations.

    Parameters
    ----------
    model : StatsModel
        The model whose transformations are applied.
    run : Run
        The run, with its events, confounds and repetition time.
    n_volumes : int
        The number of volumes in the run.
    seconds : float
        The run's length in seconds.

    Attributes
    ----------
    notes : list of str
        Warnings about what was assumed or left out.

    Raises
    ------
    InputError
        If a transformation names a variable that the run lacks, or fails on it.
    """

    def __init__(self, model: StatsModel, run: Run, n_volumes: int, seconds: float) -> None:
        if run.events is None or run.repetition_time is None:
            raise InputError(run.name, "it has no events or no timing", "Add its events.tsv.")
        self._model = model
        self._run = run
        self._events = run.events
        self.notes: list[str] = []
        # The variables that were divided into levels, by the prefix of those levels' names.
        self._factors: dict[str, Any] = {}
        self._used: set[str] = set()

        tr = run.repetition_time
        entities = {
            "subject": run.subject,
            "task": run.task,
            "session": run.session or "",
            "run": 1,
        }
        # pybids rounds the number of samples up, so rounding error must not lengthen the run.
        info = RunInfo(entities, n_volumes * tr - 1e-9, tr, None, n_volumes)
        loaded = [*self._read_events(info._replace(duration=seconds)), *self._read_confounds(info)]
        if not loaded:
            cause = "it has only onsets and durations, and a model needs a column to name"
            raise InputError(run.events, cause, "Add a trial_type column.")
        by_name = {variable.name: variable for variable in loaded}
        self._collection = BIDSRunVariableCollection(list(by_name.values()))
        for number, step in enumerate(model.steps, 1):
            self._transform(dict(step), f"transformation {number} ({step['name']})")

    @property
    def variables(self) -> dict[str, Any]:
        """The pybids variables, by name."""
        return self._collection.variables

    def matching(self, pattern: str, place: str) -> list[str]:
        """Find the variables that a name or a wildcard stands for.

        A name such as ``trial_type.words`` needs no Factor step, as in bidspm's models.

        Parameters
        ----------
        pattern : str
            The name, which may have wildcards.
        place : str
            The part of the model that gives the name, for messages.

        Returns
        -------
        list of str
            The variables' names. The list is empty only for what a run may well lack: a level of
            a factor, or fMRIPrep's outlier and cosine columns.
        """
        if not self._find(pattern) and not self.is_level(pattern):
            self._add_levels(pattern, place)
        found = self._find(pattern)
        self._used.update(found)
        if found or self.is_level(pattern) or _OPTIONAL_CONFOUND.fullmatch(pattern):
            return found
        of_events = sorted(name for name, v in self.variables.items() if v.source == "events")
        confounds = self._run.confounds.name if self._run.confounds else "none was found"
        raise InputError(
            self._model.path,
            f"{place} names '{pattern}', which is neither among the events of {self._run.name} "
            f"({listed(of_events, 30)}) nor in its confounds table ({confounds})",
            "Correct the name, or add the column.",
        )

    def unused(self) -> list[str]:
        """List the conditions, and any modulation, that the model has not named so far."""
        unnamed = [name for name in self.variables if name not in self._used]
        return [name for name in unnamed if self.is_level(name) or name == "modulation"]

    def is_level(self, name: str) -> bool:
        """Tell whether a Factor or a Split so far could have made a variable of this name."""
        return name.startswith(tuple(self._factors))

    def drop_missing(self, name: str) -> None:
        """Remove from a variable the events whose value is n/a, and note how many."""
        variable = self.variables[name]
        missing = _missing(variable)
        if missing.any():
            variable.select_rows(~missing)
            self.notes.append(
                f"{self._events.name}: {missing.sum()} event(s) whose {name} is n/a were left out "
                "of that regressor."
            )

    def _find(self, pattern: str) -> list[str]:
        if pattern in self.variables:
            return [pattern]
        return [name for name in self.variables if fnmatchcase(name, pattern)]

    def _add_levels(self, level: str, place: str) -> None:
        """Apply Factor to the events column that ``level`` belongs to, and keep the column."""
        columns = [
            name
            for name, variable in self.variables.items()
            if is_sparse(variable) and level.startswith(f"{name}.")
        ]
        if columns:
            column = max(columns, key=len)
            original = self.variables[column].clone()
            self._transform({"name": "Factor", "input": [column]}, place)
            self.variables[column] = original

    def _read_events(self, info: Any) -> Iterator[Any]:
        """Make a sparse variable of each column of the events file."""
        path = self._events
        source = read_table(path, required=("onset", "duration"))
        table = pd.DataFrame(
            {
                "onset": read_numbers(source, "onset", path),
                "duration": read_numbers(source, "duration", path),
                "trial_type": source.get("trial_type", "task"),
            },
            index=source.index,
        )
        notes: list[str] = []
        table = _widen_impulses(timed_rows(table, info.duration, path, notes))
        table = table.sort_values("onset", kind="stable")
        self.notes += source.attrs["warnings"]
        self.notes += [f"{path.name}: {note}" for note in notes]
        for column in source.columns.drop(["onset", "duration"]):
            values = _typed(source, column, path)[table.index]
            data = table[["onset", "duration"]].assign(amplitude=values, **info.entities)
            # pybids reserves the name "amplitude".
            name = "amplitude_" if column == "amplitude" else column
            yield SparseRunVariable(name, data.reset_index(drop=True), info, "events")

    def _read_confounds(self, info: Any) -> Iterator[Any]:
        """Make dense variables of only the confounds that the model names, out of hundreds."""
        path = self._run.confounds
        if path is None:
            return
        table = read_confounds(path)
        patterns = list(self._model.columns)
        for step in self._model.steps:
            patterns += step["input"] + _other_variables(step)
        names = [name for name in table if any(fnmatchcase(name, given) for given in patterns)]
        if names and len(table) != info.n_vols:
            cause = f"it has {len(table)} rows, but the image has {info.n_vols} volumes"
            raise InputError(path, cause, "Use both as they were written, with no volumes removed.")
        for name in names:
            values = read_numbers(table, name, path)
            yield DenseRunVariable(name, values, info, "regressors", 1 / info.tr)

    def _transform(self, step: dict[str, Any], place: str) -> None:
        """Run one instruction through pybids."""
        kind = step.pop("name")
        names = []
        for given in step.pop("input"):
            names += self._inputs(given, place)
        for name in _other_variables(step):
            if name not in ("subject", "session", "task", "run"):
                self._inputs(name, place)
        if not names:
            return
        if kind in _ELEMENTWISE:
            self._check_rates(names + as_list(step.get("other")), bool(step.get("dense")), place)
        for name in names:
            self._prepare(kind, name, place)
        originals = self._fill_split_variables(step) if kind == "Split" else {}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                inputs = [glob.escape(name) for name in names]
                getattr(transformations, kind)(self._collection, inputs, **step)
        except Exception as error:  # pybids checks little, and passes on what pandas raises
            cause = f"{place} fails on {self._run.name} ({error!s:.200})"
            raise InputError(self._model.path, cause, "Check it against the events.") from None
        self.variables.update(originals)
        for name in list(self.variables):
            if name.endswith(_NO_LEVEL):
                del self.variables[name]

    def _fill_split_variables(self, step: dict[str, Any]) -> dict[str, Any]:
        """Make n/a a level of the variables that a Split goes by, and return their originals."""
        names = [name for name in as_list(step.get("by")) if name in self.variables]
        originals = {name: self.variables[name] for name in names}
        for name, variable in originals.items():
            if is_sparse(variable) and _missing(variable).any():
                self.variables[name] = variable.clone(values=_as_levels(variable.values, "n/a"))
        return originals

    def _inputs(self, given: str, place: str) -> list[str]:
        """Resolve an input. A level that this run lacks becomes zeros, so that it can be summed."""
        if given in self._collection.groups:
            return self._collection.groups[given]
        found = self.matching(given, place)
        if found or not self.is_level(given) or re.search(r"[*?]", given):
            return found
        factor = next(v for prefix, v in self._factors.items() if given.startswith(prefix))
        self.variables[given] = _zeros_like(factor, given)
        return [given]

    def _check_rates(self, names: list[str], is_dense: bool, place: str) -> None:
        """Refuse variables with different sampling, which pybids would pair row by row."""
        rate_of_events = self._collection.sampling_rate if is_dense else 0
        variables = [self.variables[name] for name in names if name in self.variables]
        rates = {round(getattr(v, "sampling_rate", rate_of_events), 4) for v in variables}
        if len(rates) > 1:
            cause = f"{place} combines {listed(names)}, which are not sampled at the same times"
            raise InputError(self._model.path, cause, "Use ToDense or Resample on them first.")

    def _prepare(self, kind: str, name: str, place: str) -> None:
        """Handle the inputs on which pybids would fail, or would silently give a wrong column."""
        variable = self.variables[name]
        if not is_sparse(variable):
            if kind == "Convolve" and variable.source == "events":
                cause = f"{place} would convolve '{name}', which is already a time course"
                raise InputError(self._model.path, cause, "Convolve once, in HRF or in Convolve.")
            if kind == "Scale":
                # pybids' Scale fails on a table of one column.
                variable.values = variable.values.squeeze()
            return
        n_missing = int(_missing(variable).sum())
        if kind in ("Factor", "Split"):
            self._factors[f"{name}."] = variable.clone()
        if kind == "Factor" and n_missing:
            variable.values = _as_levels(variable.values, _NO_LEVEL)
            self.notes.append(
                f"{self._events.name}: {n_missing} event(s) whose {name} is n/a were left out of "
                "its conditions."
            )
        if kind == "Product" and n_missing:
            self.notes.append(f"{self._run.name}: Product takes an n/a in {name} as 1.")
        if kind == "Convolve":
            self.drop_missing(name)
            if not len(variable.onset):
                self.variables[name] = _zeros_like(variable, name)


def is_sparse(variable: Any) -> bool:
    """Tell whether a pybids variable is a list of events, and not a sampled time course."""
    return isinstance(variable, SparseRunVariable)


def _widen_impulses(table: pd.DataFrame) -> pd.DataFrame:
    """Replace each event of zero duration by a short block that is centred on its onset.

    pybids gives an impulse the area of one step of a grid that it chooses anew for each variable,
    from how the onsets are rounded, and ToDense loses it altogether. The block has the area that
    `design_matrix` gives an impulse, whichever transformations follow.
    """
    is_impulse = table["duration"] < _FINEST_STEP_S
    centred = table["onset"] - IMPULSE_SECONDS / 2
    # pybids cuts off whatever comes before the first volume.
    centred = centred.mask((table["onset"] >= 0) & (centred < 0), 0.0)
    return table.assign(
        onset=table["onset"].mask(is_impulse, centred),
        duration=table["duration"].mask(is_impulse, IMPULSE_SECONDS),
    )


def _other_variables(step: dict[str, Any]) -> list[str]:
    """List the variables that an instruction names outside its Input."""
    return [str(name) for name in as_list(step.get("by")) + as_list(step.get("other"))]


def _missing(variable: Any) -> np.ndarray:
    """Mark the events whose value is n/a."""
    return np.asarray(variable.values.isna()).ravel()


def _typed(table: pd.DataFrame, name: str, path: Path) -> pd.Series:
    """Convert a column to integers, booleans, floats or text, as pandas would for pybids."""
    cells = table[name]
    if cells.str.fullmatch(r"[+-]?[0-9]{1,15}").all():
        return cells.astype(int)
    if cells.str.lower().isin(["true", "false"]).all():
        return cells.str.lower() == "true"
    try:
        return pd.Series(read_numbers(table, name, path), cells.index)
    except InputError:
        return cells.mask(cells.map(is_missing_text))


def _as_levels(values: pd.Series, missing_level: str) -> pd.Series:
    """Convert values to text, so that the code 1 does not become 1.0 in a run with an n/a."""
    levels = []
    for value in np.asarray(values).ravel():
        if pd.isna(value):
            levels.append(missing_level)
        else:
            levels.append(f"{value:.15g}" if isinstance(value, float) else str(value))
    return pd.Series(levels, dtype=object)


def _zeros_like(variable: Any, name: str) -> Any:
    """Make a variable of zeros at another's events, or at one event if it has none."""
    if len(variable.onset):
        data = pd.DataFrame({"onset": variable.onset, "duration": variable.duration})
    else:
        data = pd.DataFrame({"onset": [0.0], "duration": [1.0]})
    data = data.assign(amplitude=0.0, **variable.run_info[0].entities)
    return SparseRunVariable(name, data, variable.run_info, variable.source)
