"""The base class and the common inputs of the interfaces that each run one step of an analysis."""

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
    """Make a trait for a list of images, each of which is one file or a pair of GIFTI files.

    The trait does not check that they exist: the readers do, with a more helpful message.
    """
    return InputMultiObject(traits.Either(File(), traits.List(File())), desc=desc, **metadata)


def _per_run(desc: str) -> InputMultiObject:
    """Make a trait for one file for each run, or one file for all runs."""
    return InputMultiObject(traits.Either(File(), None), desc=f"{desc}, for each run or for all")


class AnalysisInputs(BaseInterfaceInputSpec):
    """The inputs of every step. `with_options` adds those for the options in ``settings.py``."""

    subject = traits.Str("01", usedefault=True, desc="the subject label in the outputs' names")
    session = traits.Str(desc="the session label in the outputs' names")
    task = traits.Str(desc="the task label in the outputs' names")
    space = traits.Str(desc="the data's space, if their names do not give it")
    transform_file = File(desc="fMRIPrep's from-MNI152*_to-T1w .h5, for data or a lesion in T1w")
    lesion_masks = InputMultiObject(
        traits.Either(File(), traits.Instance(LesionMask)),
        desc="lesion masks, which are excluded along with their mirror images",
    )
    keep_noise = traits.Bool(desc="keep the null maps in fit_file, for CombineTasks")
    details = traits.List(traits.Dict, desc="further fields of each run or map, as discovered")
    notes = traits.Dict(desc="what the record starts with: sources, warnings, settings, error")
    stamp = traits.Str(desc="hash of the code and inputs; a change invalidates nipype's cache")
    record_failure = traits.Bool(desc="put a failure in the record, so that later nodes still run")
    out_dir = Directory(nohash=True, desc="the folder to write to, in place of the node's own")
    num_threads = traits.Int(1, usedefault=True, nohash=True, desc="the number of threads to use")


class RunInputs(AnalysisInputs):
    """The inputs of the steps that read time series."""

    bold_files = images("each run: NIfTI, CIFTI, or a left and a right GIFTI file", mandatory=True)
    repetition_time = traits.Float(desc="the repetition time in seconds; headers are not trusted")
    start_time = traits.Float(desc="the time of the first volume in seconds (default: half a TR)")
    mask_files = _per_run("the brain mask")
    confounds_files = _per_run("fMRIPrep's confounds table")
    events_files = _per_run("BIDS events")


class AnalysisOutputs(TraitedSpec):
    """The output of every step."""

    record_file = File(exists=True, desc="the settings, warnings, runs and files, as JSON")


class AnalysisInterface(CheckedInterface):
    """One step of an analysis. It fills a folder that is laid out as the app's outputs are."""

    kind: Kind

    def analyse(self, folder: AnalysisFolder, options: Options) -> None:
        """Do the step's work.

        Parameters
        ----------
        folder : AnalysisFolder
            The folder to write to, which also holds the analysis's record.
        options : Options
            The checked options.
        """
        raise NotImplementedError

    @property
    def given(self) -> dict[str, Any]:
        """The inputs that have been set, by name."""
        return self.inputs.get_traitsfree()

    @property
    def transform(self) -> Path | None:
        """The transform from a template to the person's T1, if one was given."""
        return Path(self.inputs.transform_file) if self.inputs.transform_file else None

    @property
    def lesions(self) -> list[LesionMask]:
        """The lesion masks, each with the transforms that it needs."""
        return given_lesions(self.given.get("lesion_masks"), self.transform)

    def runs(self, analysis: Analysis) -> list[Run]:
        """Build the runs that the inputs describe, with the labels of ``analysis``."""
        given = self.given
        timing = {name: given.get(name) for name in ("repetition_time", "start_time")}
        files = {name: given.get(trait) for name, trait in RUN_FILES.items()}
        details = given.get("details", ())
        return given_runs(
            given["bold_files"],
            given["subject"],
            analysis,
            self.transform,
            timing,
            details,
            **files,
        )

    def output(self, name: str, folder: AnalysisFolder, files: list[str]) -> None:
        """Set the output ``name`` to the full paths of some ``files`` within ``folder``."""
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
        """Put an exception in the record if ``record_failure`` is set, or else raise it."""
        try:
            yield
        except Exception as error:
            if not self.inputs.record_failure:
                raise
            logger.debug("%s failed.", folder.analysis.key, exc_info=True)
            if isinstance(error, InputError):
                folder.fail(str(error))
            else:
                cause = error if isinstance(error, UnusableDataError) else describe_fault(error)
                folder.fail(f"sub-{folder.subject} {folder.analysis.key}: {cause}")


def keeper(folder: Path, runs: list[Run]) -> Keeper:
    """Choose where a step keeps each run's arrays.

    Parameters
    ----------
    folder : Path
        The step's folder.
    runs : list of Run
        The runs that it will read.

    Returns
    -------
    callable
        Takes an array and returns an equal one. With more than two runs the result is mapped from
        disk, because a step only reserves the memory for two.
    """
    return partial(_on_disk, folder) if len(runs) > 2 else np.asarray


def _on_disk(folder: Path, array: np.ndarray) -> np.ndarray:
    """Copy an array to an unnamed temporary file, and map it back."""
    with TemporaryFile(dir=folder) as file:
        array.tofile(file)
        return np.memmap(file, array.dtype, "r", shape=array.shape)


def save_fit(result: Result, path: Path) -> None:
    """Write ``result`` to ``path`` as a pickle, which only this installation should read."""
    with igzip.open(path, "wb", compresslevel=1) as file:
        pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)


def load_fit(path: Path) -> Result:
    """Read the result that `save_fit` wrote to ``path``."""
    with igzip.open(path, "rb") as file:
        return pickle.load(file)
