"""The reports' colours and fonts, and the display names of stored labels."""

import re

# Text, secondary text, thin lines and shaded areas.
INK = "#1c2530"
MUTED = "#5b6673"
RULE = "#d5dae0"
BAND = "#eceff2"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
PINK = "#cc79a7"
ORANGE = "#e69f00"
SKY = "#56b4e9"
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
    """Return a region's display name. A user's own region keeps its name.

    Parameters
    ----------
    roi : str
        The region's name in the tables.

    Returns
    -------
    str
    """
    return REGIONS.get(roi, roi)


def analysis_name(kind: str, task: str | None, contrast: str | None) -> str:
    """Return the display name of an analysis.

    Parameters
    ----------
    kind : {"task", "rest", "seed"}
        The kind of analysis.
    task, contrast : str or None
        The task's label, and the contrast's name.

    Returns
    -------
    str
    """
    if kind == "task":
        return f"Task {task}: {contrast}" if contrast else f"Task {task}"
    if kind == "rest":
        return "Rest" if task == "rest" else f"Rest ({task})"
    return "Seed connectivity"


def shortened(text: str, limit: int) -> str:
    """Truncate text, and mark the cut with an ellipsis.

    Parameters
    ----------
    text : str
        Any text.
    limit : int
        The most characters that the result may have.

    Returns
    -------
    str
    """
    return text if len(text) <= limit else f"{text[: limit - 1].rstrip()}…"


def printable(text: str) -> str:
    """Replace the characters that XML forbids, one of which would make a whole SVG unreadable.

    Parameters
    ----------
    text : str
        A document that may hold users' labels.

    Returns
    -------
    str
    """
    return _NOT_IN_XML.sub("\ufffd", text)
