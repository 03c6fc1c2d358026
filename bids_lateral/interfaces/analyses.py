"""The interfaces of a person's analyses. Each imports its heavy libraries only when it runs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, OutputMultiObject, traits

from bids_lateral.analysis.measure import measure_maps
from bids_lateral.analysis.results import Result
from bids_lateral.inputs.design.contrasts import Contrast
from bids_lateral.inputs.direct.given import given_contrasts, given_maps
from bids_lateral.inputs.names import COMBINED
from bids_lateral.interfaces.base import (
    AnalysisInputs,
    AnalysisInterface,
    AnalysisOutputs,
    RunInputs,
    images,
    keeper,
    load_fit,
    save_fit,
)
from bids_lateral.interfaces.option_traits import with_options
from bids_lateral.options.declaration import Step
from bids_lateral.outputs.folder import ROWS, AnalysisFolder, copy_files, read_analysis
from bids_lateral.outputs.results import write_indices, write_maps, write_seeds
from bids_lateral.settings import Options, step_options

FIT = "fit.pklz"


def _files(desc: str) -> OutputMultiObject:
    return OutputMultiObject(File(exists=True), desc=desc)


class _FitOutputs(AnalysisOutputs):
    fit_file = File(desc="the maps with their resampled noise, for LateralityIndices")


class _SavesFit(AnalysisInterface):
    """A step that can save its result as a ``fit_file`` for a later step."""

    def save_fit(self, folder: AnalysisFolder, result: Result) -> None:
        """Save the result, without the large null maps unless `CombineTasks` will need them."""
        keep = self.inputs.keep_noise
        maps = [item if keep else replace(item, noise=None) for item in result.maps]
        save_fit(replace(result, maps=maps, run_tables={}), folder.folder / FIT)

    def _run_interface(self, runtime: Any) -> Any:
        runtime = super()._run_interface(runtime)
        self._results["fit_file"] = str(Path(self._results["record_file"]).with_name(FIT))
        return runtime


class _Fit(_SavesFit):
    """A step whose maps go on to `LateralityIndices`."""

    def fit(self, folder: AnalysisFolder, options: Options) -> Result:
        """Compute the maps."""
        raise NotImplementedError

    def analyse(self, folder: AnalysisFolder, options: Options) -> None:
        """Compute the maps, write them, and save the fit."""
        result = self.fit(folder, options)
        write_maps(folder, result)
        for item in result.maps:
            item.values = {item.record.stat: item.values[item.record.stat]}
            for role, file in item.record.files.items():
                name = f"{item.record.stat if role == 'map' else role}_maps"
                self._results.setdefault(name, []).append(str(folder.folder / file))
        self.save_fit(folder, result)


@with_options(step_options(Step.GLM))
class _TaskInputs(RunInputs):
    weights = traits.List(
        traits.Instance(Contrast), desc="contrasts whose weights are known already"
    )


class _TaskOutputs(_FitOutputs):
    t_maps = _files("one for each contrast")
    z_maps = _files("one for each contrast")
    effect_maps = _files("one for each contrast")
    variance_maps = _files("one for each contrast")


class TaskGLM(_Fit):
    """Fit each run of a task, combine the runs, and resample the noise of each contrast.

    Parameters
    ----------
    bold_files : list of path
        The preprocessed runs: NIfTI, CIFTI, or pairs of left and right GIFTI files.
    repetition_time : float
        The repetition time, in seconds.
    confounds_files, mask_files : list of path, optional
        fMRIPrep's confounds table and the brain mask, for each run or for all.
    events_files : list of path
        The BIDS events table, for each run or for all.
    **inputs
        Labels, lesion masks, and the options under their Python names. ``help()`` lists them all.

    Examples
    --------
    >>> glm = TaskGLM(bold_files=task_bold, events_files=events, repetition_time=2)
    >>> glm.inputs.confounds_files = task_confounds
    >>> Path(glm.run().outputs.t_maps).name
    'sub-01_task-language_space-MNI152NLin2009cAsym_contrast-generate_stat-t_statmap.nii.gz'
    """

    input_spec = _TaskInputs
    output_spec = _TaskOutputs
    kind = "task"

    def fit(self, folder: AnalysisFolder, options: Options) -> Result:
        """Fit the GLM, and estimate each contrast."""
        from bids_lateral.analysis.task.fit import fit_task

        runs = self.runs(folder.analysis)
        contrasts = self.inputs.weights or given_contrasts(options, runs)
        return fit_task(folder.analysis, runs, contrasts, options, self.lesions)


@with_options(step_options(Step.COMBINE))
class _PanelInputs(AnalysisInputs):
    fit_files = InputMultiObject(File(), mandatory=True, desc="each task's, made with keep_noise")


class CombineTasks(_Fit):
    """Combine the maps of several language tasks into one weighted map."""

    input_spec = _PanelInputs
    output_spec = _TaskOutputs
    kind = "task"

    def fit(self, folder: AnalysisFolder, options: Options) -> Result:
        """Load each task's fit, and combine them."""
        from bids_lateral.analysis.task.panel import combine_panel

        # A task that failed has no fit, and the others go on without it.
        fits = [load_fit(path) for path in map(Path, self.inputs.fit_files) if path.exists()]
        folder.analysis.space = folder.analysis.space or fits[0].record.space
        folder.analysis.task = COMBINED
        return combine_panel(folder.analysis, fits)


@with_options(step_options(Step.FCHC))
class _RestInputs(RunInputs):
    """The inputs of `FCHC`."""


class _RestOutputs(_FitOutputs):
    fchc_maps = _files("within minus across")
    within_maps = _files("connectivity to the same side's language targets")
    across_maps = _files("connectivity to the other side's")


class FCHC(_Fit):
    """Denoise resting runs, compute FC-HC (Mbwana et al. 2021), and resample it.

    Parameters
    ----------
    bold_files : list of path
        The preprocessed runs: NIfTI, CIFTI, or pairs of left and right GIFTI files.
    repetition_time : float
        The repetition time, in seconds.
    confounds_files, mask_files : list of path, optional
        fMRIPrep's confounds table and the brain mask, for each run or for all.
    **inputs
        Labels, lesion masks, and the options under their Python names. ``help()`` lists them all.

    Examples
    --------
    >>> fit = FCHC(bold_files=rest_bold, confounds_files=rest_confounds, repetition_time=2).run()
    >>> table = LateralityIndices(fit_file=fit.outputs.fit_file).run().outputs.out_table
    >>> pd.read_table(table)["measure"].unique().tolist()
    ['fchc', 'within', 'across']
    """

    input_spec = _RestInputs
    output_spec = _RestOutputs
    kind = "rest"

    def fit(self, folder: AnalysisFolder, options: Options) -> Result:
        """Compute the FC-HC maps of the runs."""
        from bids_lateral.analysis.rest import fit_rest

        runs = self.runs(folder.analysis)
        return fit_rest(folder.analysis, runs, options, self.lesions, keeper(folder.folder, runs))


@with_options(step_options(Step.INDICES))
class _IndicesInputs(AnalysisInputs):
    in_file = images("a finished t or z map, or one for each run", mandatory=True, xor=["fit_file"])
    fit_file = File(desc="from TaskGLM or FCHC", mandatory=True, xor=["in_file"])


class _IndicesOutputs(_FitOutputs):
    out_table = File(desc="every index, interval and verdict, as TSV")
    curves_files = _files("each map's LI curves")


class LateralityIndices(_SavesFit):
    """Compute every laterality index of a map, with its verdicts. SPM or FSL may have made it.

    Parameters
    ----------
    in_file : list of path
        A finished t or z map, or one for each run.
    fit_file : path
        The output of `TaskGLM` or `FCHC`, in place of ``in_file``.
    **inputs
        Labels, lesion masks, and the options under their Python names. ``help()`` lists them all.

    Examples
    --------
    >>> table = LateralityIndices(in_file=t_map).run().outputs.out_table
    >>> rows = pd.read_table(table)
    >>> rows.query("roi == 'language' and method == 'top10'").dominance.item()
    'left'
    """

    input_spec = _IndicesInputs
    output_spec = _IndicesOutputs
    kind = "task"

    def analyse(self, folder: AnalysisFolder, options: Options) -> None:
        """Measure the fitted or finished maps, and write the table and the curves."""
        result = self._fitted(folder) if self.inputs.fit_file else self._finished(folder, options)
        if result:
            write_indices(folder, measure_maps(result, options))
            self._results["out_table"] = str(folder.folder / ROWS)
            self.output("curves_files", folder, [m.record.files["curves"] for m in result.maps])

    def _fitted(self, folder: AnalysisFolder) -> Result | None:
        """Load the earlier step's result and copy its files, or pass on its failure."""
        fit = Path(self.inputs.fit_file)
        earlier = read_analysis(fit.parent)
        if earlier and earlier.error:
            folder.analysis = earlier
            return None
        result = load_fit(fit)
        folder.analysis = result.record
        if fit.parent != folder.folder:
            # In a user's own graph, nipype clears away the files that no later node takes.
            kept = [file for file in result.record.files if (fit.parent / file).exists()]
            copy_files(kept, fit.parent, folder.folder)
        return result

    def _finished(self, folder: AnalysisFolder, options: Options) -> Result:
        """Read the finished maps in ``in_file``, and write them in the outputs' layout."""
        from bids_lateral.analysis.task.finished_maps import read_finished

        details = self.given.get("details", ())
        maps = given_maps(
            self.inputs.in_file, folder.subject, folder.analysis, self.transform, details
        )
        result = read_finished(folder.analysis, maps, options, self.lesions)
        write_maps(folder, result)
        if self.inputs.keep_noise:
            self.save_fit(folder, result)
        return result


@with_options(step_options(Step.SEEDS))
class _SeedInputs(RunInputs):
    localiser_files = InputMultiObject(
        File(), desc="language t maps, or LateralityIndices' records; without any, the atlas serves"
    )


class _SeedOutputs(AnalysisOutputs):
    out_table = File(desc="each seed's connectivity in its target, as TSV")
    seed_maps = _files("each seed's standardised map of each condition")


class SeedConnectivity(AnalysisInterface):
    """Compute partial correlations between Broca's and Wernicke's areas (Hampson et al. 2002).

    Parameters
    ----------
    bold_files : list of path
        The preprocessed runs: NIfTI, CIFTI, or pairs of left and right GIFTI files.
    repetition_time : float
        The repetition time, in seconds.
    confounds_files, mask_files : list of path, optional
        fMRIPrep's confounds table and the brain mask, for each run or for all.
    localiser_files : list of path, optional
        Language t maps that place the seeds. Without any, the atlas does.
    **inputs
        Labels, lesion masks, and the options under their Python names. ``help()`` lists them all.

    Examples
    --------
    >>> seeds = SeedConnectivity(bold_files=rest_bold, localiser_files=t_map, repetition_time=2)
    >>> seeds.inputs.confounds_files = rest_confounds
    >>> pd.read_table(seeds.run().outputs.out_table).seed_source[0]
    'localiser'
    """

    input_spec = _SeedInputs
    output_spec = _SeedOutputs
    kind = "seed"

    def analyse(self, folder: AnalysisFolder, options: Options) -> None:
        """Place the seeds, compute their connectivity, and write the table and the maps."""
        from bids_lateral.analysis.seed.iterate import fit_seeds
        from bids_lateral.analysis.seed.regions import Localiser

        localisers = []
        for path in map(Path, self.given.get("localiser_files", ())):
            if path.suffix != ".json":
                localisers.append(Localiser(path, None))
                continue
            record = read_analysis(path.parent)
            leading = record.leading if record else None
            map_file = path.parent / leading.files["map"] if leading else None
            localisers.append(Localiser(map_file, record))

        analysis = folder.analysis
        runs = self.runs(analysis)
        keep = keeper(folder.folder, runs)
        result = fit_seeds(analysis, runs, localisers, options, self.lesions, keep)
        if result:
            write_seeds(folder, result)
            self._results["out_table"] = str(folder.folder / analysis.roles["connectivity"])
            self.output("seed_maps", folder, [m["file"] for m in analysis.details["seed_maps"]])
