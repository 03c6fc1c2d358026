"""The one palette (Okabe and Ito's, for colour-blind readers) and the words for stored labels."""

import re

INK, MUTED, RULE, BAND = "#1c2530", "#5b6673", "#d5dae0", "#eceff2"
BLUE, VERMILION, GREEN, PINK, ORANGE, SKY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
)
PALE_VERMILION = "#ecb78c"
VERDICT_COLOURS = {
    "left": BLUE,
    "bilateral": "#00795a",
    "right": "#b84f00",
    "mixed": INK,
    "inconclusive": "#6b7480",
}
FONTS = ("Arial", "Liberation Sans", "Helvetica", "DejaVu Sans")

MEASURES = {
    "task": "Task",
    "combined": "Combined tasks",
    "fchc": "FC-HC",
    "within": "Within",
    "across": "Across",
}
REGIONS = {
    "hemisphere": "Whole hemisphere",
    "broca": "Broca",
    "wernicke": "Wernicke",
    "language": "Broca + Wernicke",
    "frontal": "Frontal",
    "temporal": "Temporal",
    "frontal_lobe": "Whole frontal lobe",
    "temporal_lobe": "Whole temporal lobe",
    "parietal_lobe": "Whole parietal lobe",
    "occipital_lobe": "Whole occipital lobe",
    "exner": "Exner’s area",
    "supplementary_speech": "Supplementary speech area",
    "angular": "Angular gyrus",
    "basal_temporal": "Basal temporal area",
    "cerebellum": "Cerebellum (crossed)",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def region_name(roi: str) -> str:
    return REGIONS.get(roi, roi)


def analysis_name(kind: str, task: str | None, contrast: str | None) -> str:
    if kind == "task":
        return f"Task {task}: {contrast}" if contrast else f"Task {task}"
    if kind == "rest":
        return "Rest" if task == "rest" else f"Rest ({task})"
    return "Seed connectivity"


def shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else f"{text[: limit - 1].rstrip()}…"


def printable(text: str) -> str:
    """One control character in a user's label would make a whole SVG unreadable."""
    return _NOT_IN_XML.sub("\ufffd", text)
