"""The methods text up to the maps, written from the settings stored with the results."""

from collections.abc import Sequence

from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.brain.registration.quality import NAME as REGISTRATION
from bids_lateral.brain.spaces import SURFACE_SPACES
from bids_lateral.outputs.participant import ParticipantOutputs
from bids_lateral.report.page.blocks import listing
from bids_lateral.report.page.citations import CitedText
from bids_lateral.report.participant import methods_indices
from bids_lateral.settings import REST_FD_LIMIT, TASK_FD_LIMIT
from bids_lateral.version import __version__

_REGRESSORS = {
    "motion": "the six motion parameters",
    "motion24": "the six motion parameters with their derivatives and the squares of both",
    "wm_csf": "the mean white-matter and CSF signals",
    "global": "the global signal",
    "acompcor": "up to ten aCompCor components of white matter and CSF (Behzadi et al., 2007)",
}


def participant_methods(outputs: ParticipantOutputs, has_reference: bool) -> CitedText:
    """Write the methods text of one participant.

    Parameters
    ----------
    outputs : ParticipantOutputs
        The participant's outputs.
    has_reference : bool
        Whether they were compared with a reference cohort.

    Returns
    -------
    CitedText
    """
    text = CitedText()
    done = [a for a in outputs.analyses if not a.error and "skipped" not in a.details]
    if not done:
        text.add("Data", "No analysis gave a result.")
        return text
    describe_data(text, done)
    for analysis in done:
        session = f", session {analysis.session}" if analysis.session else ""
        text.add(analysis_heading(analysis) + session, *describe(analysis))
    measured = [analysis for analysis in done if analysis.kind != "seed"]
    methods_indices.describe_indices(text, measured)
    if measured:
        methods_indices.describe_checks(text, measured)
        methods_indices.describe_verdicts(text)
    if has_reference:
        text.add(
            "Reference cohort",
            "Where the reference had the same task and settings, LIs were compared with it by the "
            "t test and the 95% prediction interval for a single case (Crawford and Howell, 1998).",
        )
    return text


def analysis_heading(analysis: Analysis) -> str:
    """Return the heading of an analysis's paragraph.

    Parameters
    ----------
    analysis : Analysis
        The analysis's record.

    Returns
    -------
    str
    """
    names = {
        "task": f"Task {analysis.task}",
        "rest": f"Rest (task-{analysis.task})",
        "seed": "Seed connectivity",
    }
    name = "Combined tasks" if analysis.is_panel else names[analysis.kind]
    return f"{name}, in {analysis.space}"


def describe_data(text: CitedText, analyses: Sequence[Analysis]) -> None:
    """Add the paragraph on the software and its input.

    Parameters
    ----------
    text : CitedText
        The text to add to.
    analyses : sequence of Analysis
        The analyses that gave a result.
    """
    settings = [analysis.settings for analysis in analyses]
    has_series = not all(analysis.is_of_finished_maps for analysis in analyses)
    descs = dict.fromkeys(f"desc-{s['bold_desc']}" for s in settings if "bold_desc" in s)
    sentences = [f"Language laterality was measured with bids-lateral {__version__}."]
    if any(check.name == REGISTRATION for analysis in analyses for check in analysis.checks):
        sentences.append(
            "The data were analysed in the participant's own space, without resampling. The T1 was "
            "registered to MNI152NLin2009cAsym with Greedy (affine, then nonlinear, by local "
            "cross-correlation, without any lesion drawn on it), and any BOLD reference was "
            "aligned rigidly with the T1 by mutual information."
        )
    elif has_series:
        sentences.append(
            "Time series were read from derivatives in the layout of fMRIPrep "
            "(Esteban et al., 2019)."
        )
    if descs:
        sentences.append(
            f"They had already been denoised ({listing(descs)}), and the steps below were applied "
            "in addition."
        )
    text.add("Data", *sentences)


def describe(analysis: Analysis) -> list[str | None]:
    """Describe how one analysis made its maps.

    Parameters
    ----------
    analysis : Analysis
        The analysis's record.

    Returns
    -------
    list of str or None
        The sentences, with None for each that does not apply.
    """
    describe_kind = {"task": _task, "rest": _rest, "seed": _seed}[analysis.kind]
    sentences = describe_kind(analysis)
    weights = analysis.details.get("weights")
    if weights:
        shares = (f"{weight:.0%} for {task}" for task, weight in weights.items())
        sentences.append(f"The weights were {listing(shares)}.")
    sentences += [_runs(analysis), _seed_sources(analysis)]
    if analysis.details.get("lesions"):
        sentences.append("The lesion and its mirror image were removed from every region.")
    return sentences


def _task(analysis: Analysis) -> list[str | None]:
    """Describe a task's model, finished maps, or the combination of several tasks."""
    settings = analysis.settings
    if analysis.is_panel:
        return [
            "The language tasks' t or z maps were combined in a weighted sum. Each task's weight "
            "reflected how strongly the language regions of both sides responded to it. A task "
            "with a quality problem was left out, unless every task had one."
        ]
    named = listing(_contrast_text(record) for record in analysis.maps)
    if analysis.is_of_finished_maps:
        return [
            f"Finished statistical maps ({named}) were measured without further smoothing. Where a "
            "contrast had one map for each run, these were combined by Stouffer's method."
        ]
    steps = settings["confounds"]
    terms = [
        "the conditions, convolved with the SPM response as in nilearn (Abraham et al., 2014)",
        "cosine drifts (128 s high-pass)",
    ]
    terms += _regressors(steps)
    if "scrub" in steps:
        terms.append(f"a spike for each volume {_censored(fd_limit(analysis))}")
    model = settings.get("model")
    if model:
        terms = [f"the regressors of the run-level node of the BIDS Stats Model {model}"]
    return [
        _smoothing(analysis),
        "Each run was fitted by a general linear model with AR(1) noise, whose design "
        f"held {listing(terms)}.",
        _most_censored(analysis),
        f"Contrasts ({named}) were combined over runs by precision-weighted fixed effects, and "
        "indices were taken from their t maps.",
    ]


def _contrast_text(record: MapRecord) -> str:
    """Name a contrast, with its expression unless that is the same."""
    if record.expression in (None, record.contrast):
        return record.contrast or ""
    return f"{record.contrast} = {record.expression}"


def _rest(analysis: Analysis) -> list[str | None]:
    """Describe the denoising and FC-HC."""
    steps = analysis.settings["denoise"]
    actions = []
    if "scrub" in steps:
        actions.append(f"left out the volumes {_censored(fd_limit(analysis))}")
    if "bandpass" in steps:
        actions.append("kept 0.01–0.1 Hz")
    actions.append(f"removed {listing(['the mean', 'a linear trend', *_regressors(steps)])}")
    denoising = f"Each run was denoised by one projection, which {listing(actions)}."
    if not steps:
        denoising = "Runs were not denoised: only each location's mean was removed."
    return [
        denoising,
        _most_censored(analysis),
        _smoothing(analysis),
        "The functional connectivity hemispheric contrast, FC-HC (Mbwana et al., 2021), is the "
        "share of the language mask's locations to which a cortical location is connected in its "
        "own hemisphere (within), minus that share in the other (across). Connections were the "
        "Pearson correlations above the cuts for edge densities of 0.1 to 0.5 among those targets. "
        "Maps were scaled by 0.5 / density, and averaged over densities and runs.",
    ]


def _seed(analysis: Analysis) -> list[str | None]:
    """Describe seed connectivity."""
    settings = analysis.settings
    limit = settings["fd_limit"]
    iterations = [
        f"The region {item['name']} was sought in the map of {item['seed']} (p < {item['p']:g}, "
        f"{item['condition']} in the {item['defined_in']} runs), to be tested only in the others."
        for item in settings["iterations"]
    ]
    return [
        "Seed connectivity followed the method of partial correlations (Hampson et al., 2002).",
        "Given a task map, Broca's and Wernicke's regions are its clusters of at least "
        f"{settings['min_cluster_mm3']:g} mm³ above {settings['broca_threshold']:g} and "
        f"{settings['wernicke_threshold']:g} in those areas; without such a cluster they come from "
        "the atlas.",
        _smoothing(analysis),
        f"Runs were low-pass filtered at {settings['low_pass_hz']:g} Hz where their sampling "
        "allowed" + (f", and volumes {_censored(limit)} were dropped." if limit else "."),
        "Each location's partial correlation with the seed, given the global mean, was averaged "
        "over a condition's runs or blocks, Fisher-transformed, and standardised by a Gaussian "
        "fitted to the peak of its histogram. The first 18 s of each block were dropped.",
        "The p of a target's maximum was corrected for the target's size. It came from that "
        "Gaussian in steady runs and, given three blocks or more, from Student's t in block runs.",
        *iterations,
    ]


def _regressors(steps: Sequence[str]) -> list[str]:
    """Name the confound regressors of these denoising steps."""
    if "motion24" in steps:
        steps = [step for step in steps if step != "motion"]
    return [name for step, name in _REGRESSORS.items() if step in steps]


def fd_limit(analysis: Analysis) -> float:
    """Return the framewise displacement above which an analysis censored volumes.

    Parameters
    ----------
    analysis : Analysis
        A task or rest analysis. It stores the limit only if that is not the default.

    Returns
    -------
    float
        In mm.
    """
    default = TASK_FD_LIMIT if analysis.kind == "task" else REST_FD_LIMIT
    return analysis.settings.get(f"{analysis.kind}_fd_threshold", default)


def _most_censored(analysis: Analysis) -> str | None:
    """State the limit on censored volumes, if the user changed it."""
    share = analysis.settings.get("max_censored")
    if share is None:
        return None
    return f"A run was left out if more than {100 * share:g}% of its volumes were censored."


def _censored(limit: float) -> str:
    """Say which volumes were censored, as a phrase that follows "volumes"."""
    return f"before the steady state or with a framewise displacement above {limit:g} mm"


def _smoothing(analysis: Analysis) -> str:
    fwhm = analysis.settings["smoothing_fwhm"]
    if not fwhm:
        return "The data were not smoothed."
    is_surface = analysis.space in SURFACE_SPACES.values()
    where = "along the surface" if is_surface else "within the analysed voxels"
    return f"The data were smoothed {where} by a Gaussian of {fwhm:g} mm FWHM."


def _runs(analysis: Analysis) -> str | None:
    """State how many runs and volumes were used."""
    used = analysis.used_runs
    volumes = sum(run.n_volumes or 0 for run in used)
    if not volumes:
        return None
    kept = sum(run.n_kept or 0 for run in used)
    return f"Runs used: {len(used)} of {len(analysis.runs)}, keeping {kept} of {volumes} volumes."


def _seed_sources(analysis: Analysis) -> str | None:
    """State how each seed and target was defined."""
    sources = {"localiser": "the task map", "atlas": "the atlas", "connectivity": "a seed's map"}
    clauses = []
    for region in analysis.details.get("seed_regions", []):
        if region["mm3"]:
            clauses.append(f"{region['name']} came from {sources[region['source']]}")
        else:
            clauses.append(f"{region['name']} was not found")
    return f"Here {listing(clauses)}." if clauses else None
