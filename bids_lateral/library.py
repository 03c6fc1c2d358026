"""Laterality from images and tables, with no BIDS tree. Nothing is written unless it is saved."""

import re
import shutil
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE, RESULT, laterality_table
from bids_lateral.analysis.measure import measure_maps
from bids_lateral.analysis.person import GROUND, summarise_session
from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.rest import fit_rest
from bids_lateral.analysis.results import Result
from bids_lateral.analysis.task.finished_maps import read_finished
from bids_lateral.analysis.task.fit import fit_task
from bids_lateral.brain.io.memory_file import as_path
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.tasks import Ground
from bids_lateral.inputs.direct.given import (
    given_contrasts,
    given_lesions,
    given_maps,
    given_options,
    given_runs,
)
from bids_lateral.inputs.names import UNNAMED, Kind
from bids_lateral.inputs.plan import Job, Plan
from bids_lateral.inputs.tables import as_list
from bids_lateral.methods.verdict.summary import Summary
from bids_lateral.outputs.dataset import check_output_dir, describe_dataset
from bids_lateral.outputs.folder import AnalysisFolder
from bids_lateral.outputs.gather import gather
from bids_lateral.outputs.results import write_indices, write_maps
from bids_lateral.settings import NO_DATASET, RESEARCH_USE, Options, Settings

_SUBJECT = "01"


class Laterality(pd.DataFrame):
    """The laterality table, with the verdict and the maps behind it.

    Attributes
    ----------
    summary : Summary
        The person's ``verdict``, its ``statement`` in words, and its ``doubts``.
    maps : dict
        nibabel images by name: a contrast's t or z map, or ``fchc``, ``within`` and ``across``.
    warnings : list of str
    """

    _metadata = ["result"]  # noqa: RUF012
    result: Result

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self)

    @property
    def summary(self) -> Summary:
        return summarise_session([self.result.record])

    @property
    def warnings(self) -> list[str]:
        return [*self.result.record.failures, *self.result.record.warnings]

    @property
    def maps(self) -> dict[str, Any]:
        geometry, maps = self.result.geometry, self.result.maps
        return {
            m.record.contrast or m.record.stat: geometry.to_image(m.values[m.record.stat])
            for m in maps
        }

    def save(
        self, output_dir: str | Path, subject: str = _SUBJECT, report: bool = True
    ) -> list[str]:
        """Write the maps, tables and report as the app does; return what could not be drawn."""
        from bids_lateral.report.participant.report import write_participant_report

        output_dir = Path(output_dir).absolute()
        _save(output_dir, subject, self.result)
        return write_participant_report(output_dir, subject) if report else []

    def save_report(self, path: str | Path, subject: str = _SUBJECT) -> None:
        """Write the report alone, as one HTML file."""
        with TemporaryDirectory() as folder:
            self.save(folder, subject)
            shutil.copyfile(Path(folder, f"sub-{subject}.html"), path)

    def _repr_html_(self) -> str:
        rows = self.table[(self["method"] == HEADLINE) & self["verdict"].notna()]
        shown = rows[["roi", "li", "ci_low", "ci_high", "verdict", "reason"]]
        if self["contrast"].nunique() > 1:
            shown = pd.concat([rows["contrast"], shown], axis=1)
        notes = "".join(
            f"<p><small>{escape(n)}</small></p>" for n in (*self.warnings, RESEARCH_USE)
        )
        table = shown.to_html(index=False, na_rep="", float_format="{:.2f}".format)
        return f"<p><strong>{escape(self.summary.statement)}</strong></p>{table}{notes}"


def map_laterality(
    img: Any,
    space: str | None = None,
    *,
    lesion_mask: Any = None,
    transform: Any = None,
    **options: Any,
) -> Laterality:
    """The laterality of a finished t or z map.

    Parameters
    ----------
    img : path or nibabel image, or a list of them
        One map, or one for each run. A GIFTI map is a (left, right) pair.
    space : str, optional
        Such as ``"MNI152NLin2009cAsym"``, where the file's name does not give it.
    lesion_mask : path or image, optional
        Left out with its mirror image.
    transform : path, optional
        fMRIPrep's ``from-MNI152*_to-T1w`` file, for data or a lesion in the person's own space.
    **options
        The command's options, under their names in `Options`: ``threshold``, ``language_mask``,
        ``rois`` (a dictionary), ``smoothing_fwhm``, ``denoise`` and so on.

    Returns
    -------
    Laterality
        The table, as a DataFrame that also has ``summary``, ``maps`` and ``save_report``.

    Examples
    --------
    >>> table = map_laterality(t_map)
    >>> table.query("roi == 'language' and method == 'top10'").dominance.item()
    'left'
    """
    chosen, transform = given_options(**options), transform and as_path(transform)
    analysis = Analysis("task", None, UNNAMED["task"], space or "")
    maps = given_maps(as_list(img), _SUBJECT, analysis, transform)
    lesions = given_lesions(lesion_mask, transform)
    return _measured(read_finished(analysis, maps, chosen, lesions), chosen)


def task_laterality(
    bold: Any,
    events: Any,
    t_r: float,
    space: str | None = None,
    *,
    confounds: Any = None,
    contrasts: Mapping[str, str] | None = None,
    **options: Any,
) -> Laterality:
    """The laterality of a task, from its preprocessed runs.

    Parameters
    ----------
    bold : path or nibabel image, or a list of them
        One run, or several. A GIFTI run is a (left, right) pair within that list.
    events : path or DataFrame, or a list with one for each run
        With the columns ``onset``, ``duration`` and ``trial_type``.
    t_r : float
        The repetition time, in seconds.
    space : str, optional
        As in `map_laterality`.
    confounds : path or DataFrame, or a list with one for each run, optional
        With fMRIPrep's column names. Without them, no motion is modelled.
    contrasts : dict, optional
        Such as ``{"language": "story - math"}``; by default the only condition.
    **options
        ``mask`` (the brain's), ``start_time``, and those of `map_laterality`.

    Returns
    -------
    Laterality

    Examples
    --------
    >>> task_laterality(task_bold, events, 2, confounds=task_confounds).summary.verdict
    'left'
    """
    if confounds is None:
        options.setdefault("task_confounds", ())
    options["contrasts"] = contrasts or {}
    return _of_runs("task", bold, t_r, space, options, events=events, confounds=confounds)


def rest_laterality(
    bold: Any, t_r: float, space: str | None = None, *, confounds: Any = None, **options: Any
) -> Laterality:
    """The laterality of resting runs, by FC-HC (Mbwana et al. 2021).

    Parameters
    ----------
    bold, t_r, space, **options
        As in `task_laterality`.
    confounds : path or DataFrame, or a list with one for each run, optional
        Without them, the runs are band-passed and lose their global mean. For runs that are
        denoised already, pass ``denoise=()``.

    Returns
    -------
    Laterality

    Examples
    --------
    >>> sorted(rest_laterality(rest_bold, 2, confounds=rest_confounds).maps)
    ['across', 'fchc', 'within']
    """
    if confounds is None:
        options.setdefault("denoise", ("global", "bandpass"))
    return _of_runs("rest", bold, t_r, space, options, confounds=confounds)


def _of_runs(
    kind: Kind, bold: Any, t_r: float, space: str | None, options: dict[str, Any], **files: Any
) -> Laterality:
    analysis = Analysis(kind, None, UNNAMED[kind], space or "")
    transform = (given := options.pop("transform", None)) and as_path(given)
    timing = {"repetition_time": t_r, "start_time": options.pop("start_time", None)}
    files["mask"] = options.pop("mask", None)
    runs = given_runs(as_list(bold), _SUBJECT, analysis, transform, timing, **files)
    lesions = given_lesions(options.pop("lesion_mask", None), transform)
    chosen = given_options(**options)
    if kind == "rest":
        return _measured(fit_rest(analysis, runs, chosen, lesions), chosen)
    contrasts = given_contrasts(chosen, runs)
    return _measured(fit_task(analysis, runs, contrasts, chosen, lesions), chosen)


def _measured(result: Result, options: Options) -> Laterality:
    if result.record.kind == "task":
        result.record.is_language, result.record.details[GROUND] = True, Ground.GIVEN.value
    table = Laterality(laterality_table(measure_maps(result, options).rows)[["contrast", *RESULT]])
    table.result = result
    return table


def _save(output_dir: Path, subject: str, result: Result) -> None:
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
