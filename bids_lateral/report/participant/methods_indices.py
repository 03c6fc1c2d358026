"""The methods text from the maps onwards: regions, indices, intervals, checks and verdicts."""

from collections.abc import Mapping, Sequence
from typing import Any

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.records import Analysis
from bids_lateral.brain.regions.definitions import MIDLINE_MM
from bids_lateral.brain.spaces import ATLAS_SPACES, NATIVE, SURFACE_SPACES, analysed_as
from bids_lateral.methods.indices.table import INDICES
from bids_lateral.methods.verdict.check_results import Outcome
from bids_lateral.methods.verdict.rules import BILATERAL_BOUND, CUTOFF
from bids_lateral.report.drawing.style import region_name
from bids_lateral.report.page.blocks import listing
from bids_lateral.report.page.citations import CitedText
from bids_lateral.settings import CEREBELLUM, REGION_SETS

_INTERVALS = {
    "task": "The spread of each LI was estimated by adding noise maps, made from the model's "
    "residuals, to the t map, and was turned into a 95% interval of Wilson's form. The same "
    "noise maps tested whether each region held more than noise.",
    "finished maps": "A finished map has no residuals, so its noise's size and smoothness were "
    "estimated from the map itself, and simulated noise maps were added to it. These 95% intervals "
    "are approximate, and the timing of the events, each side's delay and each side's noise could "
    "not be checked.",
    "rest": "The hemispheres' data were exchanged in random blocks of time, on a sample of "
    "mirrored locations, to find how large an LI chance alone gives; this set the 95% interval. "
    "Reversing a region's sign in random blocks tested whether it was connected to distant "
    "targets at all.",
}
_BUILT_IN_MASK = (
    "The built-in language mask is 29 frontal, temporal and parietal areas of the multimodal "
    "parcellation (Glasser et al., 2016) of the Human Connectome Project (Van Essen et al., 2013) "
    "or, in a volume, the cortex nearest to them. It is not the mask with which FC-HC was "
    "published (Mbwana et al., 2021), so LIs may differ from theirs."
)
# The acknowledgement that the HCP's terms of use prescribe.
_HCP = (
    "Data were provided in part by the Human Connectome Project, WU-Minn Consortium (Principal "
    "Investigators: David Van Essen and Kamil Ugurbil; 1U54MH091657) funded by the 16 NIH "
    "Institutes and Centers that support the NIH Blueprint for Neuroscience Research; and by the "
    "McDonnell Center for Systems Neuroscience at Washington University."
)


def describe_indices(text: CitedText, analyses: Sequence[Analysis]) -> None:
    """Add the paragraphs on the regions, the indices and their intervals.

    Parameters
    ----------
    text : CitedText
        The text to add to.
    analyses : sequence of Analysis
        The task and rest analyses that gave a result.
    """
    if not analyses:
        return
    for analysis in analyses:
        text.add(
            f"Regions, in {analysis.space}",
            *_regions(analysed_as(analysis.space), analysis.settings),
        )
    text.add("Indices", *_indices(analyses))
    for analysis in analyses:
        if analysis.details.get("resamples"):
            _describe_intervals(text, analysis)
    _describe_further_regions(text, analyses)


def describe_checks(text: CitedText, analyses: Sequence[Analysis]) -> None:
    """Add the paragraph that lists the checks, from their stored titles.

    Parameters
    ----------
    text : CitedText
        The text to add to.
    analyses : sequence of Analysis
        The task and rest analyses. Nothing is added if they hold no checks.
    """
    checks = []
    for analysis in analyses:
        checks += analysis.checks
        for record in analysis.maps:
            checks += record.checks
    made = dict.fromkeys(check.title for check in checks if check.outcome != Outcome.NOT_CHECKED)
    not_made = dict.fromkeys(check.title for check in checks if check.title not in made)
    sentences = []
    if made:
        titles = listing(f"“{title}”" for title in made)
        sentences.append(f"Where the data allowed, these checks were made: {titles}.")
    if not_made:
        titles = listing(f"“{title}”" for title in not_made)
        sentences.append(f"These checks could not be made: {titles}.")
    if sentences:
        text.add(
            "Checks", *sentences, "A failed check could withhold a verdict, but changed no LI."
        )


def describe_verdicts(text: CitedText) -> None:
    """Add the paragraph on how verdicts are reached.

    Parameters
    ----------
    text : CitedText
        The text to add to.
    """
    text.add(
        "Verdicts",
        f"A result was called left or right if its LI lay beyond ±{CUTOFF} and its interval "
        f"excluded 0, and bilateral if the LI lay within ±{CUTOFF} and the interval within "
        f"±{BILATERAL_BOUND}. It was inconclusive otherwise, and also with no interval, no signal "
        "above noise (for a bilateral task result, on each side), poor or uneven coverage, a short "
        "scan, much motion, a lesion that left too little or could not be applied, language "
        "regions that deactivated, or any failed check that a participant's report lists.",
        "Where there were time series, a task was refitted with its events up to 60 s earlier and "
        "later, and got no verdict if another time fitted far better. A verdict also had to hold "
        "after correcting for unequal noise on the two sides and, in a task, with each side "
        "modelled at its own haemodynamic delay.",
        "A side was withheld if it did not hold once a motor or visual response, a movement "
        "artefact, a single bright spot or a probable vein was left out, or over the wider cortex "
        "where language might have been displaced. Where a resting run showed uncorrected movement "
        "or sudden jumps of signal, its verdict had to hold with their time courses regressed out.",
        "A person's verdict rests on the task (or the combined map of several tasks), and on rest "
        "only where the task is inconclusive. It names a side that the frontal, temporal or "
        "language region shows after Bonferroni's correction. In a task, a less certain region "
        "suffices if language cortex as a whole shows that side too. No side is named if another "
        "region leans the other way, and confident results on opposite sides give mixed.",
    )


def _indices(analyses: Sequence[Analysis]) -> list[str]:
    """Define the headline index and, if there is a task, the other indices."""
    sentences = [
        "The laterality index is LI = (L − R) / (L + R), positive for left. For the headline "
        "index, top10, L and R are the sums of the positive values that reach the 90th percentile "
        "of the whole cortex (Mbwana et al., 2021)."
    ]
    thresholds = dict.fromkeys(f"{a.settings['threshold']:g}" for a in analyses if a.kind == "task")
    if thresholds:
        others = listing(_name_other_indices()).format(threshold=listing(thresholds))
        sentences.append(f"Task maps also got these indices: {others}.")
    return sentences


def _name_other_indices() -> list[str]:
    """Name every index but the headline, with those of one paper together before its citation."""
    by_source: dict[str | None, list[str]] = {}
    for method in INDICES:
        if method.name != HEADLINE:
            by_source.setdefault(method.source, []).append(method.phrase or method.name)
    uncited = by_source.pop(None, [])
    return [f"{listing(names)} ({source})" for source, names in by_source.items()] + uncited


def _describe_intervals(text: CitedText, analysis: Analysis) -> None:
    """Add the paragraph on how one analysis got its confidence intervals."""
    kind = "finished maps" if analysis.is_of_finished_maps else analysis.kind
    sentences = [_INTERVALS[kind]]
    if not analysis.is_of_finished_maps:
        sentences.append(f"There were {analysis.details['resamples']} resamples.")
    sentences.append(f"The random seed was {analysis.details['random_seed']}.")
    text.add(f"Intervals, {kind}", *sentences)


def _describe_further_regions(text: CitedText, analyses: Sequence[Analysis]) -> None:
    """Add the paragraph on the regions of ``--regions``, if there are any."""
    regions: set[str] = set()
    for analysis in analyses:
        regions.update(analysis.details.get("shown_only", []))
    if not regions:
        return
    sentences = [f"These did not affect the verdict: {listing(map(region_name, sorted(regions)))}."]
    clinical_areas = set(REGION_SETS["clinical"]) - {CEREBELLUM}
    if regions & clinical_areas:
        sentences.append(
            "The language areas follow those mapped before surgery (Benjamin et al., 2017), with "
            "borders from the Harvard-Oxford and HCP atlases (Glasser et al., 2016)."
        )
    text.add("Further regions", *sentences)


def _regions(space: str, settings: Mapping[str, Any]) -> list[str]:
    """Say where the regions and masks of one analysis came from."""
    language_mask = settings["language_mask"]
    is_built_in = language_mask == "built-in"
    if space in (*ATLAS_SPACES, NATIVE) or is_built_in:
        sentences = _atlas_regions(space, is_built_in)
    else:
        sentences = [
            "No atlas is shipped for this space. Regions came from the user's masks or, where "
            "fMRIPrep's transforms led to an adult template, from that template's atlases."
        ]
    if is_built_in:
        sentences += [_BUILT_IN_MASK, _HCP]
    else:
        sentences.append(f"The language mask was {language_mask}.")
    if settings["cortex_mask"]:
        sentences.append(f"The cortex was {settings['cortex_mask']}.")
    if settings["rois"]:
        own = listing(f"{name} from {file}" for name, file in settings["rois"].items())
        sentences.append(f"Further regions: {own}.")
        if settings.get("midline"):
            sentences.append(
                f"The user's regions excluded {settings['midline']:g} mm on either side of the "
                "midline."
            )
    return sentences


def _atlas_regions(space: str, has_built_in_mask: bool) -> list[str]:
    """Describe the built-in regions, and how they reached this space."""
    mask = "the built-in language mask" if has_built_in_mask else "the language mask"
    midline = f", excluding {MIDLINE_MM} mm on either side of the midline"
    if space in SURFACE_SPACES.values():
        midline = ""
    sentences = [
        "Regions came from the Harvard-Oxford atlas (Desikan et al., 2006): the hemisphere's "
        "cortex, Broca's area (pars opercularis and triangularis), Wernicke's area (posterior "
        f"superior temporal gyrus), those two together, and {mask} within the frontal, and the "
        f"temporal and parietal, lobes. Each was united with its mirror image{midline}."
    ]
    if space == NATIVE:
        sentences.append("They were transformed from the template to the person's own space.")
    elif space not in ATLAS_SPACES:
        sentences.append("They are adult regions, mapped to this template through the person's T1.")
    return sentences
