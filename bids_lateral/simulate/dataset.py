"""Write a simulated study as a raw BIDS dataset, with fMRIPrep's derivatives inside it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates

from bids_lateral.brain.regions.atlas import brain_mask, template_geometry, template_t1
from bids_lateral.brain.spaces import MNI2009, MNI_SPACES
from bids_lateral.inputs.names import entity_name, func_folder
from bids_lateral.outputs.files import format_tsv, write_json, write_text
from bids_lateral.simulate import signals
from bids_lateral.simulate.anatomy import write_anatomy
from bids_lateral.simulate.signals import Brain
from bids_lateral.simulate.study import CONDITION, LISTENING, TASK, Person, Study
from bids_lateral.simulate.transforms import Head, random_head

STUDY_NAME = "Simulated language study"
BLOCK_SECONDS = 50.0
_BASELINE = 1000.0
_NOISE_SD = 10.0


def write_study(
    study: Study, folder: Path, on_person: Callable[[Person], None] = lambda person: None
) -> None:
    """Simulate a study and write it. As on many clusters, the raw data have events but no images.

    Parameters
    ----------
    study : Study
        The people and their scans. The same study always gives the same data.
    folder : Path
        The root of the dataset. The images go in its ``derivatives/fmriprep``.
    on_person : callable
        Called with each person before they are simulated, to show progress.
    """
    _write_descriptions(study, folder)
    geometry = template_geometry(study.space, study.voxel_mm)
    index = np.flatnonzero(brain_mask(geometry))
    scans = [
        (session, task, str(run) if n_runs > 1 else None, n_volumes)
        for session in study.sessions
        for task, n_runs, n_volumes in _protocol(study)
        for run in range(1, n_runs + 1)
    ]
    for number, person in enumerate(study.people):
        on_person(person)
        if study.anatomy:
            _write_anatomy(study, person, folder)
        brain = Brain(geometry, index, person.amplitudes)
        for count, (session, task, run, n_volumes) in enumerate(scans):
            name = entity_name(sub=person.label, ses=session, task=task, run=run)
            rng = np.random.default_rng([study.seed, number, count])
            data, confounds = _simulate_run(study, person, brain, task, n_volumes, rng)
            func = folder / "derivatives" / "fmriprep" / func_folder(person.label, session)
            _write_run(study, brain, func / name, data, confounds)


def _write_anatomy(study: Study, person: Person, folder: Path) -> None:
    name = Path(f"sub-{person.label}", "anat", f"sub-{person.label}")
    space = study.space if study.space in MNI_SPACES else MNI2009
    prefix = folder / "derivatives" / "fmriprep" / name
    rng = np.random.default_rng(list(person.label.encode()))
    head = Head(random_head(rng), phases=tuple(rng.uniform(0, 2 * np.pi, 3)))
    write_anatomy(prefix, space, head, person.lesion, folder / name)


def _protocol(study: Study) -> list[tuple[str, int, int]]:
    """List each task that the study has, with its numbers of runs and of volumes in a run."""
    scans = (
        (TASK, study.task_runs, study.task_volumes),
        ("rest", study.rest_runs, study.rest_volumes),
        (LISTENING, 1, study.listening_volumes),
    )
    return [(task, n_runs, n_volumes) for task, n_runs, n_volumes in scans if n_volumes]


def _onsets(study: Study) -> np.ndarray:
    """List the onsets of the task's blocks, in seconds."""
    duration = study.task_volumes * study.repetition_time
    return np.arange(BLOCK_SECONDS / 2, duration - BLOCK_SECONDS, 2 * BLOCK_SECONDS)


def _start_time(study: Study) -> float:
    return study.repetition_time / 2


def _simulate_run(
    study: Study, person: Person, brain: Brain, task: str, n_volumes: int, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Simulate one run's (n_locations, n_volumes) BOLD series, and its table of confounds."""
    confounds = signals.simulate_confounds(n_volumes, person.motion, rng)
    data = signals.background(brain, confounds, rng)
    gain = signals.LISTENING_GAIN if task == LISTENING else 1.0
    data += signals.language_network(brain, n_volumes, rng, gain)
    if task == TASK:
        times = _start_time(study) + study.repetition_time * np.arange(n_volumes)
        data += signals.activation(brain, times, _onsets(study), BLOCK_SECONDS)
    data *= _NOISE_SD
    data += _baseline(study, brain)[:, None]
    data[:, : signals.NON_STEADY_VOLUMES] *= 1.05
    return data, confounds.assign(global_signal=data.mean(axis=0))


def _baseline(study: Study, brain: Brain) -> np.ndarray:
    """Make the mean image: the template with its contrast reversed, as in an echo-planar scan."""
    if brain.geometry.is_surface:
        return np.full(len(brain.index), _BASELINE, np.float32)
    t1 = template_t1(study.space)
    voxels = apply_affine(np.linalg.inv(t1.affine), brain.geometry.xyz[brain.index])
    anatomy = map_coordinates(t1.get_fdata(), voxels.T, order=1)
    return (_BASELINE * (1.3 - 0.6 * anatomy / anatomy.max())).astype(np.float32)


def _write_run(
    study: Study, brain: Brain, prefix: Path, data: np.ndarray, confounds: pd.DataFrame
) -> None:
    """Write one run's series, mask, confounds and sidecars, named as fMRIPrep names them."""
    geometry = brain.geometry
    tr = study.repetition_time
    write_text(Path(f"{prefix}_desc-confounds_timeseries.tsv"), format_tsv(confounds))
    write_json(Path(f"{prefix}_desc-confounds_timeseries.json"), signals.COMPONENTS)
    if geometry.is_surface:
        bold = f"{prefix}_space-{study.space}_den-91k_bold"
    else:
        bold = f"{prefix}_space-{study.space}_desc-preproc_bold"
        mask = brain_mask(geometry).astype(np.float32)
        geometry.save(mask, Path(f"{prefix}_space-{study.space}_desc-brain_mask"))
    # Whole numbers, as scanners give, compress to a third of the size.
    geometry.save_series(np.round(data), brain.index, Path(bold), tr)
    timing = {"RepetitionTime": tr, "SliceTimingCorrected": True, "StartTime": _start_time(study)}
    write_json(Path(f"{bold}.json"), timing)


def _write_descriptions(study: Study, folder: Path) -> None:
    """Write the datasets' descriptions, participants.tsv, and the tasks' sidecars and events."""
    description = {"Name": STUDY_NAME, "BIDSVersion": "1.10.0"}
    write_json(folder / "dataset_description.json", {**description, "DatasetType": "raw"})
    simulator = {"Name": "bids-lateral-demo", "Description": "Simulated, named as fMRIPrep does."}
    write_json(
        folder / "derivatives" / "fmriprep" / "dataset_description.json",
        {**description, "DatasetType": "derivative", "GeneratedBy": [simulator]},
    )
    people = [
        {"participant_id": f"sub-{person.label}", "planted": person.side, **person.columns}
        for person in study.people
    ]
    write_text(folder / "participants.tsv", format_tsv(pd.DataFrame(people)))
    for task, _, _ in _protocol(study):
        sidecar = {"TaskName": task, "RepetitionTime": study.repetition_time}
        write_json(folder / f"task-{task}_bold.json", sidecar)
    if study.task_volumes:
        events = {"onset": _onsets(study), "duration": BLOCK_SECONDS, "trial_type": CONDITION}
        write_text(folder / f"task-{TASK}_events.tsv", format_tsv(pd.DataFrame(events)))
