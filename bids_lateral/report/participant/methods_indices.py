"""The methods text from the maps onwards: regions, indices, intervals and verdicts."""

from collections.abc import Mapping, Sequence
from typing import Any

from bids_lateral.analysis.records import Analysis
from bids_lateral.brain.regions.definitions import MIDLINE_MM
from bids_lateral.brain.spaces import ATLAS_SPACES, NATIVE, SURFACE_SPACES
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
# The wording that the project's terms of use prescribe.
_HCP = (
    "Data were provided in part by the Human Connectome Project, WU-Minn Consortium (Principal "
    "Investigators: David Van Essen and Kamil Ugurbil; 1U54MH091657) funded by the 16 NIH "
    "Institutes and Centers that support the NIH Blueprint for Neuroscience Research; and by the "
    "McDonnell Center for Systems Neuroscience at Washington University."
)


def describe_indices(text: CitedText, analyses: Sequence[Analysis]) -> None:
    """The regions, the indices, their intervals, and what is shown but enters no verdict."""
    if not analyses:
        return
    for analysis in analyses:
        text.add(f"Regions, in {analysis.space}", *_regions(analysis.space, analysis.settings))
    thresholds = dict.fromkeys(f"{a.settings['threshold']:g}" for a in analyses if a.kind == "task")
    text.add(
        "Indices",
        "The laterality index is LI = (L − R) / (L + R), positive for left. For the headline "
        "index, top10, L and R are the sums of the positive values that reach the 90th percentile "
        "of the whole cortex (Mbwana et al., 2021).",
        "Task maps also got the indices curve, ave, histo and auc (Brumer et al., 2020), "
        "ave_sum (Matsuo et al., 2012), a weighted bootstrap (Wilke and Schmithorst, 2006), "
        f"the LI of counts above {listing(thresholds)}, and the mean of left minus mirrored right "
        "(Bishop et al., 2024)."
        if thresholds
        else None,
    )
    for analysis in (a for a in analyses if a.details.get("resamples")):
        details, is_finished = analysis.details, analysis.is_of_finished_maps
        kind = "finished maps" if is_finished else analysis.kind
        text.add(
            f"Intervals, {kind}",
            _INTERVALS[kind],
            None if is_finished else f"There were {details['resamples']} resamples.",
            f"The random seed was {details['random_seed']}.",
        )
    shown = {name for analysis in analyses for name in analysis.details.get("shown_only", ())}
    if shown:
        is_clinical = shown & set(REGION_SETS["clinical"]) - {CEREBELLUM}
        text.add(
            "Further regions",
            f"These entered no verdict: {listing(map(region_name, sorted(shown)))}.",
            "The language areas follow those mapped before surgery (Benjamin et al., 2017), with "
            "borders from the Harvard-Oxford and HCP atlases (Glasser et al., 2016)."
            if is_clinical
            else None,
        )


def describe_verdicts(text: CitedText) -> None:
    text.add(
        "Verdicts",
        f"A result was called left or right if its LI lay beyond ±{CUTOFF} and its interval "
        f"excluded 0, and bilateral if the LI lay within ±{CUTOFF} and the interval within "
        f"±{BILATERAL_BOUND}. It was inconclusive otherwise, and also with no interval, no signal "
        "above noise (for a bilateral task result, on each side), poor or uneven coverage, a short "
        "scan, much motion, a lesion that left too little or could not be applied, or language "
        "regions that deactivated.",
        "Where there were time series, a task was refitted with its events up to 60 s earlier and "
        "later, and got no verdict if another time fitted far better. A verdict also had to hold "
        "with the noise of the two sides evened out and, in a task, with each side at its own "
        "haemodynamic delay.",
        "A person's verdict weighs task first (of a panel, the combined map), and rest where task "
        "cannot tell. It names a side that the frontal, temporal or language region shows after "
        "Bonferroni's correction, or that one task region shows while the LIs of Broca's and "
        "Wernicke's areas both agree, unless another of these regions leans the other way. "
        "Confident results on opposite sides, in any of these regions or tasks, give mixed.",
    )


def _regions(space: str, settings: Mapping[str, Any]) -> list[str | None]:
    mask, cortex, rois = settings["language_mask"], settings["cortex_mask"], settings["rois"]
    sentences: list[str | None] = [
        "No atlas is shipped for this space. Regions came from the user's masks or, where "
        "fMRIPrep's transforms led to an adult template, from that template's atlases."
    ]
    if space in (*ATLAS_SPACES, NATIVE) or mask == "built-in":
        language = "the built-in language mask" if mask == "built-in" else "the language mask"
        is_surface = space in SURFACE_SPACES.values()
        sentences = [
            "Regions came from the Harvard-Oxford atlas (Desikan et al., 2006): the hemisphere's "
            "cortex, Broca's area (pars opercularis and triangularis), Wernicke's area (posterior "
            f"superior temporal gyrus), those two together, and {language} within the frontal, and "
            "the temporal and parietal, lobes. Each was united with its mirror image"
            + ("." if is_surface else f", less {MIDLINE_MM} mm on either side of the midline."),
            "They reached the person's own space through fMRIPrep's transform."
            if space == NATIVE
            else None,
            "They are adults' regions, carried to this template through the person's T1."
            if space not in (*ATLAS_SPACES, NATIVE)
            else None,
        ]
    own = listing(f"{name} from {file}" for name, file in rois.items())
    return [
        *sentences,
        f"{_BUILT_IN_MASK} {_HCP}" if mask == "built-in" else f"The language mask was {mask}.",
        f"The cortex was {cortex}." if cortex else None,
        f"Further regions: {own}." if rois else None,
        f"The user's regions lost {midline:g} mm on either side of the midline."
        if rois and (midline := settings.get("midline"))
        else None,
    ]
