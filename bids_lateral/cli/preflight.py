"""Checks of the whole study, made before anything is written."""

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.discovery import list_participants
from bids_lateral.inputs.iterations import read_iterations
from bids_lateral.inputs.plan import input_datasets
from bids_lateral.outputs.dataset import check_output_dir, is_within_input
from bids_lateral.outputs.group.reference import read_reference
from bids_lateral.settings import SUBJECT_PLACEHOLDER, Settings
from bids_lateral.workflow.engine import read_plugin


def check_study(settings: Settings) -> list[str]:
    """Refuse, before anything is written, whatever would fail for every participant.

    Parameters
    ----------
    settings : Settings
        The command's settings.

    Returns
    -------
    list of str
        The labels of the participants to analyse, without ``sub-``.
    """
    subjects = list_participants(settings)
    inputs = input_datasets(settings)
    check_output_dir(settings.output_dir, inputs)
    work_dir = settings.work_dir
    if work_dir and any(is_within_input(work_dir, folder) for folder in inputs.values()):
        raise InputError(work_dir, "the work folder is inside an input", "Give -w another folder.")
    lesion = settings.lesion_mask
    if lesion and SUBJECT_PLACEHOLDER not in str(lesion) and len(subjects) > 1:
        raise InputError(
            lesion,
            f"one lesion mask cannot serve {len(subjects)} people",
            f"Add --participant-label, or write {SUBJECT_PLACEHOLDER} in the path for the label.",
        )
    read_plugin(settings)
    if settings.seed.iterations_file:
        read_iterations(settings.seed.iterations_file)
    if settings.model:
        from bids_lateral.inputs.statsmodel.model import read_model

        read_model(settings.model)
    if settings.reference:
        read_reference(settings.reference)
    return subjects
