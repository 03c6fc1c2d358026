"""Turning a simulated exam into the images and tables that a user has, and analysing them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks.calibration.real_scans import AFFINE, MOTION_COLUMNS, SPACE, Exam
from bids_lateral import task_laterality
from bids_lateral.library import Laterality


@dataclass(frozen=True)
class Recording:
    """One run, as the arguments of `task_laterality`."""

    bold: nib.Nifti1Image
    events: pd.DataFrame
    repetition_time: float
    confounds: pd.DataFrame
    mask: nib.Nifti1Image
    lesion: nib.Nifti1Image | None


def record(exam: Exam, is_mirrored: bool, rng: np.random.Generator) -> Recording:
    """Draw an exam's noise, and make its images, which may be mirrored."""

    def image(values: np.ndarray) -> nib.Nifti1Image:
        return nib.Nifti1Image(np.float32(values[::-1] if is_mirrored else values), AFFINE)

    return Recording(
        image(exam.series(rng)),
        exam.events.assign(onset=exam.events["onset"] + exam.events_error),
        exam.run.repetition_time,
        pd.DataFrame(exam.motion, columns=MOTION_COLUMNS),
        image(exam.run.brain),
        None if exam.lesion is None else image(exam.lesion),
    )


def analyse(runs: Sequence[Recording], **options: Any) -> Laterality:
    """Analyse one person's runs as runs of one task."""
    first = runs[0]
    return task_laterality(
        [run.bold for run in runs],
        [run.events for run in runs],
        first.repetition_time,
        SPACE,
        confounds=[run.confounds for run in runs],
        start_time=first.repetition_time / 2,
        mask=first.mask,
        lesion_mask=first.lesion,
        **options,
    )
