"""One run's events and confounds as pybids variables, put through a model's transformations.

The files are read by our own readers, so no layout is indexed and no image is opened.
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

# fMRIPrep writes as many of these as a run needs, which may be none.
_AS_NEEDED = re.compile(r".*outlier.*|non_?steady.*|cosine.*|aroma_motion.*", re.I)
_ROW_BY_ROW = ("And", "Or", "Orthogonalize", "Product", "Sum")
# The level of events that have none. It sorts last, so it is never a factor's reference.
_NO_LEVEL = "\uffff"


class RunVariables:
    """``variables`` are pybids' own, by name. ``notes`` says what had to be assumed."""

    def __init__(self, model: StatsModel, run: Run, n_volumes: int, seconds: float) -> None:
        if run.events is None or run.repetition_time is None:
            raise InputError(run.name, "it has no events or no timing", "Add its events.tsv.")
        self._model, self._run, self._events = model, run, run.events
        self.notes: list[str] = []
        # The variables that were divided into levels: a run may lack any level of these.
        self._factors: dict[str, Any] = {}
        self._used: set[str] = set()
        tr, session = run.repetition_time, run.session or ""
        entities = {"subject": run.subject, "task": run.task, "session": session, "run": 1}
        # pybids rounds the number of samples up, so rounding must not lengthen the run.
        info = RunInfo(entities, n_volumes * tr - 1e-9, tr, None, n_volumes)
        events = self._read_events(info._replace(duration=seconds))
        variables = {v.name: v for v in (*events, *self._read_confounds(info))}
        if not variables:
            cause = "it has only onsets and durations, and a model needs a column to name"
            raise InputError(run.events, cause, "Add a trial_type column.")
        self._collection = BIDSRunVariableCollection(list(variables.values()))
        for number, step in enumerate(model.steps, 1):
            self._transform(dict(step), f"transformation {number} ({step['name']})")

    @property
    def variables(self) -> dict[str, Any]:
        return self._collection.variables

    def matching(self, pattern: str, place: str) -> list[str]:
        """The variables that a name or a wildcard stands for: none only where a run may lack it."""
        is_name = pattern in self.variables
        found = [pattern] if is_name else [n for n in self.variables if fnmatchcase(n, pattern)]
        self._used.update(found)
        if found or self.is_level(pattern) or _AS_NEEDED.fullmatch(pattern):
            return found
        own = sorted(name for name, v in self.variables.items() if v.source == "events")
        confounds = self._run.confounds.name if self._run.confounds else "none was found"
        raise InputError(
            self._model.path,
            f"{place} names '{pattern}', which is neither among the events of {self._run.name} "
            f"({listed(own, 30)}) nor in its confounds table ({confounds})",
            "Correct the name, or add the column.",
        )

    def unused(self) -> list[str]:
        """The conditions, and any modulation, that nothing in the model has named so far."""
        left = (name for name in self.variables if name not in self._used)
        return [name for name in left if self.is_level(name) or name == "modulation"]

    def is_level(self, name: str) -> bool:
        """Whether the name is that of a condition which Factor or Split could have made."""
        return name.startswith(tuple(self._factors))

    def _read_events(self, info: Any) -> Iterator[Any]:
        source = read_table(self._events, required=("onset", "duration"))
        times = {name: read_numbers(source, name, self._events) for name in ("onset", "duration")}
        table = pd.DataFrame(times | {"trial_type": source.get("trial_type", "task")}, source.index)
        notes: list[str] = []
        table = timed_rows(table, info.duration, self._events, notes)
        table = table.sort_values("onset", kind="stable")
        self.notes += [*source.attrs["warnings"], *(f"{self._events.name}: {n}" for n in notes)]
        for name in source.columns.drop(["onset", "duration"]):
            values = _typed(source, name, self._events)[table.index]
            data = table[["onset", "duration"]].assign(amplitude=values, **info.entities)
            # pybids keeps the name amplitude for itself.
            name += "_" * (name == "amplitude")
            yield SparseRunVariable(name, data.reset_index(drop=True), info, "events")

    def _read_confounds(self, info: Any) -> Iterator[Any]:
        """Only the columns that the model mentions: a table may have hundreds."""
        if (path := self._run.confounds) is None:
            return
        table = read_confounds(path)
        mentioned = list(self._model.columns)
        for step in self._model.steps:
            mentioned += [*step["input"], *as_list(step.get("by")), *as_list(step.get("other"))]
        names = [name for name in table if any(fnmatchcase(name, str(m)) for m in mentioned)]
        if names and len(table) != info.n_vols:
            cause = f"it has {len(table)} rows, but the image has {info.n_vols} volumes"
            raise InputError(path, cause, "Use both as they were written, with no volumes removed.")
        for name in names:
            values = read_numbers(table, name, path)
            yield DenseRunVariable(name, values, info, "regressors", 1 / info.tr)

    def _transform(self, step: dict[str, Any], place: str) -> None:
        kind = step.pop("name")
        names = [name for given in step.pop("input") for name in self._inputs(given, place)]
        for name in (*as_list(step.get("by")), *as_list(step.get("other"))):
            if name not in ("subject", "session", "task", "run"):
                self._inputs(str(name), place)
        if not names:
            return
        if kind in _ROW_BY_ROW:
            self._check_rates([*names, *as_list(step.get("other"))], bool(step.get("dense")), place)
        for name in names:
            self._prepare(kind, name, place)
        dividers = [n for n in as_list(step.get("by")) if kind == "Split" and n in self.variables]
        originals = {name: self.variables[name] for name in dividers}
        for name, variable in originals.items():
            if hasattr(variable, "onset") and np.asarray(variable.values.isna()).any():
                self.variables[name] = variable.clone(values=_levels(variable.values, "n/a"))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                inputs = [glob.escape(name) for name in names]
                getattr(transformations, kind)(self._collection, inputs, **step)
        except Exception as error:  # pybids checks little, and passes on what pandas raises
            cause = f"{place} fails on {self._run.name} ({error!s:.200})"
            raise InputError(self._model.path, cause, "Check it against the events.") from None
        self.variables.update(originals)
        for name in [name for name in self.variables if name.endswith(_NO_LEVEL)]:
            del self.variables[name]

    def _inputs(self, given: str, place: str) -> list[str]:
        """A level that this run lacks is all zero, so that it can be summed with others."""
        if given in self._collection.groups:
            return self._collection.groups[given]
        found = self.matching(given, place)
        if found or not self.is_level(given) or re.search(r"[*?]", given):
            return found
        factor = next(v for prefix, v in self._factors.items() if given.startswith(prefix))
        self.variables[given] = _zeros(factor, given)
        return [given]

    def _check_rates(self, names: list[str], is_dense: bool, place: str) -> None:
        """pybids would pair the tenth event, or the tenth sample, with the tenth volume."""
        of_events = self._collection.sampling_rate if is_dense else 0
        variables = [self.variables[name] for name in names if name in self.variables]
        if len({round(getattr(v, "sampling_rate", of_events), 4) for v in variables}) > 1:
            cause = f"{place} combines {listed(names)}, which are not sampled at the same times"
            raise InputError(self._model.path, cause, "Use ToDense or Resample on them first.")

    def _prepare(self, kind: str, name: str, place: str) -> None:
        """Meet the gaps on which pybids would fail, or would spoil a column in silence."""
        variable = self.variables[name]
        if not hasattr(variable, "onset"):
            if kind == "Convolve" and variable.source == "events":
                cause = f"{place} would convolve '{name}', which is already a time course"
                raise InputError(self._model.path, cause, "Convolve once, in HRF or in Convolve.")
            if kind == "Scale":
                # pybids' Scale fails on a table of one column.
                variable.values = variable.values.squeeze()
            return
        missing = np.asarray(variable.values.isna()).ravel()
        if kind in ("Factor", "Split"):
            self._factors[f"{name}."] = variable.clone()
        if kind == "Factor" and missing.any():
            variable.values = _levels(variable.values, _NO_LEVEL)
        if kind == "Product" and missing.any():
            self.notes.append(f"{self._run.name}: Product takes an n/a in {name} as 1.")
        if kind == "Convolve":
            self.drop_missing(name)
            if not len(variable.onset):
                self.variables[name] = _zeros(variable, name)

    def drop_missing(self, name: str) -> None:
        """Leave out of a variable the events that have no value in it."""
        variable = self.variables[name]
        missing = np.asarray(variable.values.isna()).ravel()
        if missing.any():
            variable.select_rows(~missing)
            self.notes.append(
                f"{self._events.name}: {missing.sum()} event(s) whose {name} is n/a were left out "
                "of that regressor."
            )


def _typed(table: pd.DataFrame, name: str, path: Path) -> pd.Series:
    """Whole numbers, other numbers or text, as pandas would read them for pybids."""
    cells = table[name]
    if cells.str.fullmatch(r"[+-]?[0-9]{1,15}").all():
        return cells.astype(int)
    if cells.str.lower().isin(["true", "false"]).all():
        return cells.str.lower() == "true"
    try:
        return pd.Series(read_numbers(table, name, path), cells.index)
    except InputError:
        return cells.mask(cells.map(is_missing_text))


def _levels(values: pd.Series, gap: str) -> pd.Series:
    """Values with gaps as text. A gap must not turn the code 1 into 1.0 in some runs only."""
    texts = [
        gap if pd.isna(value) else f"{value:.15g}" if isinstance(value, float) else str(value)
        for value in np.asarray(values).ravel()
    ]
    return pd.Series(texts, dtype=object)


def _zeros(like: Any, name: str) -> Any:
    """A variable of zeros at another's events, or at one event if it has none."""
    times = {"onset": like.onset, "duration": like.duration}
    data = pd.DataFrame(times if len(like.onset) else {"onset": [0.0], "duration": [1.0]})
    data = data.assign(amplitude=0.0, **like.run_info[0].entities)
    return type(like)(name, data, like.run_info, like.source)
