"""Saving a result that was made outside the app as one person's outputs."""

import re
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from bids_lateral.analysis.results import Result
from bids_lateral.errors import InputError
from bids_lateral.inputs.plan import Job, Plan
from bids_lateral.outputs.dataset import check_output_dir, describe_dataset
from bids_lateral.outputs.folder import AnalysisFolder
from bids_lateral.outputs.gather import gather
from bids_lateral.outputs.results import write_indices, write_maps
from bids_lateral.settings import NO_DATASET, Settings


def save_result(output_dir: Path, subject: str, result: Result) -> None:
    """It takes the place of an earlier one of the same task, session and space, and of no other."""
    if not re.fullmatch(r"[A-Za-z0-9+]+", subject):
        raise InputError(subject, "this is not a BIDS label", "Use letters and digits.")
    check_output_dir(output_dir, {})
    describe_dataset(output_dir, {})
    # Writing enters the files in the record, and a result may be saved twice.
    record, settings = deepcopy(result.record), Settings(NO_DATASET, output_dir)
    maps = [replace(m, record=r) for m, r in zip(result.maps, record.maps, strict=True)]
    job = Job(record.kind, subject, record.session, record.task, record.space, settings)
    with TemporaryDirectory() as scratch:
        folder = AnalysisFolder(Path(scratch), subject, record)
        for write in (write_maps, write_indices):
            write(folder, replace(result, record=record, maps=maps))
        folder.close()
        gather(Plan.of_given([job]), {job.key: folder.folder})
