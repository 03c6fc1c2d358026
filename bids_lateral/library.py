"""Compute laterality from images and tables, with no BIDS tree and without writing files."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from html import escape
from inspect import signature
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from bids_lateral.analysis.columns import CHECK_COLUMNS, HEADLINE, RESULT, laterality_table
from bids_lateral.analysis.measure import measure_maps
from bids_lateral.analysis.own_anatomy import Placer
from bids_lateral.analysis.person import GROUND, summarise_session
from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.rest import fit_rest
from bids_lateral.analysis.results import Result
from bids_lateral.analysis.task.finished_maps import read_finished
from bids_lateral.analysis.task.fit import fit_task
from bids_lateral.brain.io.images import BrainMap, read_map
from bids_lateral.brain.io.memory_file import as_source
from bids_lateral.brain.regions.lesions import LesionMask
from bids_lateral.brain.spaces import NATIVE
from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy.own_anatomy import RegisteredAnatomy
from bids_lateral.inputs.anatomy.own_space import (
    register_maps,
    register_runs,
    space_for_t1,
)
from bids_lateral.inputs.anatomy.registered_t1 import TransformFolder
from bids_lateral.inputs.bids.tasks import LanguageReason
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
from bids_lateral.options import values
from bids_lateral.options.declaration import check_value, refuse_unknown
from bids_lateral.outputs.dataset import check_output_dir, describe_dataset, source_uri
from bids_lateral.outputs.folder import AnalysisFolder
from bids_lateral.outputs.gather import gather
from bids_lateral.outputs.own_anatomy import write_placed
from bids_lateral.outputs.results import write_indices, write_maps
from bids_lateral.settings import (
    NO_DATASET,
    RESEARCH_USE,
    Options,
    Settings,
    analysis_options,
)

_SUBJECT = "01"
# The inputs that `task_laterality` and `rest_laterality` accept among their options.
_RUN_KEYWORDS = ("mask", "start_time", "lesion_mask", "transform", "t1", "transform_dir")


class Laterality(pd.DataFrame):
    """The laterality table, as a DataFrame that also holds the verdict and the maps."""

    _metadata = ["result", "anatomy"]  # noqa: RUF012
    result: Result
    anatomy: RegisteredAnatomy | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The rows alone, as a plain DataFrame."""
        return pd.DataFrame(self)

    @property
    def summary(self) -> Summary:
        """The person's ``verdict``, its ``statement`` in words, and its ``doubts``."""
        return summarise_session([self.result.record])

    @property
    def checks(self) -> pd.DataFrame:
        """The checks that the side had to survive, with each one's outcome and figure."""
        counted = [item for item in self.result.maps if item.record is self.result.record.leading]
        tables = counted[0].tables if counted else {}
        return tables.get("checks", pd.DataFrame(columns=list(CHECK_COLUMNS)))

    @property
    def warnings(self) -> list[str]:
        """The analysis's failures and warnings."""
        return [*self.result.record.failures, *self.result.record.warnings]

    @property
    def maps(self) -> dict[str, Any]:
        """The maps as nibabel images, by contrast or as ``fchc``, ``within`` and ``across``."""
        images = {}
        for item in self.result.maps:
            name = item.record.contrast or item.record.stat
            images[name] = self.result.geometry.to_image(item.values[item.record.stat])
        return images

    def save(
        self, output_dir: str | Path, subject: str = _SUBJECT, report: bool = True
    ) -> list[str]:
        """Write the maps, tables and report as the app does.

        Parameters
        ----------
        output_dir : path
            The folder for the results. An earlier result of the same task and space is replaced.
        subject : str
            The participant label to use in the files' names.
        report : bool
            Whether to write the HTML report too.

        Returns
        -------
        list of str
            A message for each figure that could not be drawn.
        """
        from bids_lateral.report.participant.report import write_participant_report

        output_dir = Path(output_dir).absolute()
        subject = check_value("subject", values.label("sub"), subject)
        _save(output_dir, subject, self.result, self.anatomy)
        return write_participant_report(output_dir, subject) if report else []

    def save_report(self, path: str | Path, subject: str = _SUBJECT) -> None:
        """Write the report alone, as one HTML file.

        Parameters
        ----------
        path : path
            The file to write.
        subject : str
            The participant label to show in the report.
        """
        subject = check_value("subject", values.label("sub"), subject)
        with TemporaryDirectory() as folder:
            self.save(folder, subject)
            shutil.copyfile(Path(folder, f"sub-{subject}.html"), path)

    def _repr_html_(self) -> str:
        """Show the verdict, the headline indices and the warnings in a notebook."""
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
    t1: Any = None,
    boldref: Any = None,
    transform_dir: str | Path | None = None,
    **options: Any,
) -> Laterality:
    """Measure the laterality of a finished t or z map.

    Parameters
    ----------
    img : path or nibabel image, or a list of them
        One map, or one for each run. A GIFTI map is a (left, right) pair.
    space : str, optional
        The map's space, such as ``"MNI152NLin2009cAsym"``, if its file name does not give it.
    lesion_mask : path or image, optional
        A lesion, which is excluded along with its mirror image.
    transform : path, optional
        fMRIPrep's ``from-MNI152*_to-T1w`` file, for data or a lesion in the person's own space.
    t1 : path or image, optional
        The person's T1, of the whole head or the brain, for a map in their own space. It is
        registered to the template, which needs the ``register`` extra.
    boldref : path or image, optional
        A BOLD image on the map's grid, by which to align the map with ``t1``. Without it, the
        map must be aligned already.
    transform_dir : path, optional
        A folder in which the registration of ``t1`` is saved, and from which it is reused.
        Without one, it is reused only until Python exits.
    **options
        The commands' options, under their Python names: ``threshold``, ``language_mask``,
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
    _refuse_unknown_keywords(map_laterality, options)
    chosen = given_options(**options)
    transform = as_source(transform) if transform else None
    analysis = Analysis("task", None, UNNAMED["task"], space or "")
    maps = given_maps(as_list(img), _SUBJECT, analysis, transform)
    lesions: Sequence[LesionMask] = given_lesions(lesion_mask, transform)
    anatomy = None
    if t1 is not None:
        analysis.space = space_for_t1(space, transform, [item.paths[0] for item in maps])
        reference = None if boldref is None else as_source(boldref, "boldref")
        folder = TransformFolder.given(transform_dir)
        maps, own = register_maps(maps, as_source(t1, "t1"), reference, lesions, folder)
        lesions = own.lesions
        anatomy = own.anatomy
    elif boldref is not None:
        raise InputError("--boldref", "it serves only to align a map with a T1", "Give --t1 too.")
    return _measured(read_finished(analysis, maps, chosen, lesions), chosen, anatomy)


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
    """Fit a GLM to the preprocessed runs of a task, and measure its laterality.

    Parameters
    ----------
    bold : path or nibabel image, or a list of them
        One run, or several. A GIFTI run is a (left, right) pair within that list.
    events : path or DataFrame, or a list with one for each run
        The events, with the columns ``onset`` and ``duration`` in seconds, and ``trial_type``.
    t_r : float
        The repetition time, in seconds.
    space : str, optional
        As in `map_laterality`.
    confounds : path or DataFrame, or a list with one for each run, optional
        The confounds, with fMRIPrep's column names. Without them, no motion is modelled.
    contrasts : dict, optional
        The contrasts by name, such as ``{"language": "story - math"}``. A name has only letters
        and digits. The default is the task's only condition.
    **options
        ``mask`` (the brain's), ``start_time``, and those of `map_laterality`. With ``t1``, the
        runs must be realigned already, and their mean images take the place of ``boldref``.

    Returns
    -------
    Laterality

    Examples
    --------
    >>> task_laterality(task_bold, events, 2, confounds=task_confounds).summary.verdict
    'left'
    """
    _refuse_unknown_keywords(task_laterality, options, _RUN_KEYWORDS)
    options["contrasts"] = contrasts or None
    return _of_runs("task", bold, t_r, space, options, events=events, confounds=confounds)


def rest_laterality(
    bold: Any, t_r: float, space: str | None = None, *, confounds: Any = None, **options: Any
) -> Laterality:
    """Measure the laterality of resting runs, by FC-HC (Mbwana et al. 2021).

    Parameters
    ----------
    bold, t_r, space, **options
        As in `task_laterality`.
    confounds : path or DataFrame, or a list with one for each run, optional
        The confounds, with fMRIPrep's column names. Without them, the runs are band-pass filtered
        and their global mean is regressed out. For runs that are denoised already, pass
        ``denoise=()`` or their ``bold_desc``.

    Returns
    -------
    Laterality

    Examples
    --------
    >>> sorted(rest_laterality(rest_bold, 2, confounds=rest_confounds).maps)
    ['across', 'fchc', 'within']
    """
    _refuse_unknown_keywords(rest_laterality, options, _RUN_KEYWORDS)
    return _of_runs("rest", bold, t_r, space, options, confounds=confounds)


def _refuse_unknown_keywords(
    function: Callable, options: Mapping[str, Any], extra: Sequence[str] = ()
) -> None:
    """Refuse a mistyped keyword, suggesting the nearest option or parameter of the function."""
    parameters = [name for name in signature(function).parameters if name != "options"]
    refuse_unknown(options, {*analysis_options(), *extra, *parameters})


def _without_confounds(options: Options, given: Mapping[str, Any]) -> Options:
    """Replace the default denoising with what is possible when there is no confounds table."""
    if given.get("task_confounds") is None:
        options = replace(options, task_confounds=())
    if given.get("denoise") is None and not options.is_denoised:
        options = replace(options, denoise=("global", "bandpass"))
    return options


def _of_runs(
    kind: Kind, bold: Any, t_r: float, space: str | None, options: dict[str, Any], **files: Any
) -> Laterality:
    """Fit and measure task or resting runs. ``files`` are named as the fields of `Run`."""
    inputs = {name: options.pop(name, None) for name in _RUN_KEYWORDS}
    chosen = given_options(**options)
    if files["confounds"] is None:
        chosen = _without_confounds(chosen, options)

    has_t1 = inputs["t1"] is not None
    analysis = Analysis(kind, None, UNNAMED[kind], space or (NATIVE if has_t1 else ""))
    transform = as_source(inputs["transform"]) if inputs["transform"] else None
    timing = {"repetition_time": t_r, "start_time": inputs["start_time"]}
    files["mask"] = inputs["mask"]
    runs = given_runs(as_list(bold), _SUBJECT, analysis, transform, timing, **files)
    lesions: Sequence[LesionMask] = given_lesions(inputs["lesion_mask"], transform)
    contrasts = given_contrasts(chosen, runs) if kind == "task" else ()
    anatomy = None
    if has_t1:
        analysis.space = space_for_t1(space, transform, [run.bold[0] for run in runs])
        folder = TransformFolder.given(inputs["transform_dir"])
        runs, own = register_runs(runs, as_source(inputs["t1"], "t1"), lesions, folder)
        lesions = own.lesions
        anatomy = own.anatomy
    if kind == "rest":
        return _measured(fit_rest(analysis, runs, chosen, lesions), chosen, anatomy)
    return _measured(fit_task(analysis, runs, contrasts, chosen, lesions), chosen, anatomy)


def _measured(result: Result, options: Options, anatomy: RegisteredAnatomy | None) -> Laterality:
    """Compute the indices and verdicts of a result, taking any task as a language task."""
    if result.record.kind == "task":
        result.record.is_language = True
        result.record.details[GROUND] = LanguageReason.GIVEN.value
    table = Laterality(laterality_table(measure_maps(result, options).rows)[["contrast", *RESULT]])
    table.result = result
    table.anatomy = anatomy
    return table


def _save(
    output_dir: Path, subject: str, result: Result, anatomy: RegisteredAnatomy | None
) -> None:
    """Write the result, replacing any with the same task, session and space."""
    check_output_dir(output_dir, {})
    describe_dataset(output_dir, {})
    # Writing adds the files to the record, so use a copy: a result may be saved twice.
    record = deepcopy(result.record)
    settings = Settings(NO_DATASET, output_dir)
    maps = [replace(m, record=r) for m, r in zip(result.maps, record.maps, strict=True)]
    job = Job(record.kind, subject, record.session, record.task, record.space, settings)
    with TemporaryDirectory() as scratch:
        folder = AnalysisFolder(Path(scratch), subject, record)
        for write in (write_maps, write_indices):
            write(folder, replace(result, record=record, maps=maps))
        if anatomy:
            _write_anatomy(folder, anatomy, TransformFolder.in_outputs(output_dir, subject))
        folder.close()
        gather(Plan.of_given([job]), {job.key: folder.folder})


def _write_anatomy(
    folder: AnalysisFolder, anatomy: RegisteredAnatomy, saved: TransformFolder
) -> None:
    """Add the person's brain and the clusters to an analysis, and save its transforms."""
    transforms = [saved.adopt(transform) for transform in anatomy.transforms]

    def read(file: str) -> BrainMap:
        return read_map(folder.folder / file, NATIVE, anatomy.data_transform)

    files = [anatomy.t1, *transforms]
    # A T1 that was given as a loaded image has no file to cite.
    sources = [source_uri(file, {}) for file in files if file.is_file()]
    write_placed(folder, Placer().place(folder.analysis, anatomy, read), sources)
    if "t1w" in folder.analysis.roles:
        folder.set_t1w_reference(f"bids::{folder.analysis.roles['t1w']}")
