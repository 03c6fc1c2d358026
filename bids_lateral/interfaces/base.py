"""What the interfaces of one analysis share: their labels, masks and runs, and their record."""

import logging
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from isal import igzip
from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    InputMultiObject,
    TraitedSpec,
    traits,
)
from threadpoolctl import threadpool_limits

from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.results import Result
from bids_lateral.analysis.runs import Keeper
from bids_lateral.brain.regions.lesions import LesionMask
from bids_lateral.errors import InputError, UnusableDataError, describe_fault
from bids_lateral.inputs.direct.given import given_lesions, given_runs
from bids_lateral.inputs.names import UNNAMED, Kind
from bids_lateral.inputs.records import Run
from bids_lateral.interfaces.option_traits import CheckedInterface
from bids_lateral.outputs.folder import RECORD, AnalysisFolder
from bids_lateral.settings import Options, make_options

logger = logging.getLogger(__name__)

# The trait that gives each of a run's files.
RUN_FILES = {"mask": "mask_files", "confounds": "confounds_files", "events": "events_files"}
RESULT_FOLDER = "result"


def images(desc: str, **metadata: Any) -> InputMultiObject:
    """Existence is left to the readers, whose messages name the cause and the remedy."""
    return InputMultiObject(traits.Either(File(), traits.List(File())), desc=desc, **metadata)


def _per_run(desc: str) -> InputMultiObject:
    return InputMultiObject(traits.Either(File(), None), desc=f"{desc}, for each run or for all")


class AnalysisInputs(BaseInterfaceInputSpec):
    """A trait that is named as an option of the app has that option's default."""

    subject = traits.Str("01", usedefault=True, desc="the label in the outputs' names")
    session = traits.Str(desc="the label in the outputs' names")
    task = traits.Str(desc="the label in the outputs' names")
    space = traits.Str(desc="the data's space, if their names do not give it")
    transform_file = File(desc="fMRIPrep's from-MNI152*_to-T1w .h5, for data or a lesion in T1w")
    lesion_masks = InputMultiObject(
        traits.Either(File(), traits.Instance(LesionMask)), desc="left out with their mirror images"
    )
    keep_noise = traits.Bool(desc="keep the null maps in fit_file, for CombineTasks")
    details = traits.List(traits.Dict, desc="further fields of each run or map, as discovered")
    notes = traits.Dict(desc="what the record starts with: sources, warnings, settings, error")
    stamp = traits.Str(desc="stands for whatever else must renew nipype's cache")
    record_failure = traits.Bool(desc="put a failure in the record, so that later nodes still run")
    out_dir = Directory(nohash=True, desc="in place of the node's own folder")
    num_threads = traits.Int(1, usedefault=True, nohash=True)


class RunInputs(AnalysisInputs):
    bold_files = images("each run: NIfTI, CIFTI, or a left and a right GIFTI file", mandatory=True)
    repetition_time = traits.Float(desc="in seconds; image headers are not trusted")
    start_time = traits.Float(desc="the time of the first volume; by default its middle")
    mask_files = _per_run("the brain mask")
    confounds_files = _per_run("fMRIPrep's confounds table")
    events_files = _per_run("BIDS events")


class AnalysisOutputs(TraitedSpec):
    record_file = File(exists=True, desc="the settings, warnings, runs and files, as JSON")


class AnalysisInterface(CheckedInterface):
    """One step of an analysis. It fills a folder that is laid out as the app's outputs are."""

    kind: Kind

    def analyse(self, folder: AnalysisFolder, options: Options) -> None:
        raise NotImplementedError

    @property
    def given(self) -> dict[str, Any]:
        return self.inputs.get_traitsfree()

    @property
    def transform(self) -> Path | None:
        return Path(self.inputs.transform_file) if self.inputs.transform_file else None

    @property
    def lesions(self) -> list[LesionMask]:
        return given_lesions(self.given.get("lesion_masks"), self.transform)

    def runs(self, analysis: Analysis) -> list[Run]:
        given = self.given
        timing = {name: given.get(name) for name in ("repetition_time", "start_time")}
        files = {name: given.get(trait) for name, trait in RUN_FILES.items()}
        bold, subject, details = given["bold_files"], given["subject"], given.get("details", ())
        return given_runs(bold, subject, analysis, self.transform, timing, details, **files)

    def output(self, name: str, folder: AnalysisFolder, files: list[str]) -> None:
        self._results[name] = [str(folder.folder / file) for file in files]

    def _run_interface(self, runtime: Any) -> Any:
        given = self.given
        task = None if self.kind == "seed" else given.get("task", UNNAMED[self.kind])
        analysis = Analysis(self.kind, given.get("session"), task, given.get("space", ""))
        notes = dict(given.get("notes", {}))
        analysis.add_notices(notes.pop("warnings", ()))
        vars(analysis).update(deepcopy(notes))
        path = Path(given.get("out_dir") or Path(runtime.cwd, RESULT_FOLDER)).absolute()
        path.mkdir(parents=True, exist_ok=True)
        folder = AnalysisFolder(path, given["subject"], analysis)
        with self._recording(folder), threadpool_limits(given["num_threads"]):
            if not analysis.error:
                self.analyse(folder, make_options(**self.given_options()))
        folder.close()
        self._results["record_file"] = str(path / RECORD)
        return runtime

    @contextmanager
    def _recording(self, folder: AnalysisFolder) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.inputs.record_failure:
                raise
            logger.debug("%s failed.", folder.analysis.key, exc_info=True)
            cause = error if isinstance(error, UnusableDataError) else describe_fault(error)
            is_worded = isinstance(error, InputError)
            folder.fail(
                str(error) if is_worded else f"sub-{folder.subject} {folder.analysis.key}: {cause}"
            )


def keeper(folder: Path, runs: list[Run]) -> Keeper:
    """A step asks for the memory of two runs, so any more of them wait on disk."""
    return partial(_on_disk, folder) if len(runs) > 2 else np.asarray


def _on_disk(folder: Path, array: np.ndarray) -> np.ndarray:
    """The array, mapped from a file with no name, so that memory does not grow with the runs."""
    with TemporaryFile(dir=folder) as file:
        array.tofile(file)
        return np.memmap(file, array.dtype, "r", shape=array.shape)


def save_fit(result: Result, path: Path) -> None:
    """As nipype keeps its own results: pickled, and for this installation alone."""
    with igzip.open(path, "wb", compresslevel=1) as file:
        pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)


def load_fit(path: Path) -> Result:
    with igzip.open(path, "rb") as file:
        return pickle.load(file)
