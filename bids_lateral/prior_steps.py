"""Tell from a file's name whether a series has been smoothed or denoised already.

This is the only place where that is decided, for loose files and for BIDS ``desc-`` labels alike.
A name is weak evidence, so the analysis also measures the smoothness of the data.
"""

import re

# SPM and CONN put a letter before the name for each step, the latest first: a for slice timing,
# r or u for realignment, w for normalisation, s for smoothing (often with the kernel's width), and
# CONN's d for denoising and b for filtering.
_SPM_PREFIX = re.compile(
    r"(?P<before>[bd]{0,2})(?P<smoothing>s([1-9]\d?)?)?(?P<after>d?)"
    r"(w|[aru]{0,3}(?=sub-|f[A-Z_]?\d))"
)
# Ordinary words that begin as a prefix does, such as switching, swallow and dwi.
_ORDINARY_WORD = re.compile(r"w(?!ep[i2]|im[ag])([eioy]|a[hlmnpy])")
# The labels of these BIDS entities are the user's own words, as in task-smoothpursuit.
_OWN_LABEL = re.compile(r"(?<![^_])(sub|ses|task|acq)-[A-Za-z0-9]+")
_NEGATED = re.compile(r"((?<![a-z])(un|no|non|not)[-_]?|(?<!r)un)(smooth|denois|blur|clean|aroma)")
# With a width of 0, as in FS-FAST's sm0, nothing was smoothed.
_SMOOTHED = re.compile(
    r"(smooth(ed|ing)?+|(?<![a-z])blur(red)?+(?![a-z]))(?![-_]?0(mm)?(?![\d.]\d|\d))"
    r"|(?<![a-z])(fwhm[-_]?|sm)0?[1-9]"
)
# AFNI's errts are the residuals of its regression, and CONN's niftiDATA are its denoised series.
_DENOISED = re.compile(r"denoised|aroma(?!t)|(?<![a-z])(clean|errts|nifti_data_subject)")


def is_smoothed(name: str) -> bool:
    """Tell whether a name says that a series has been smoothed.

    Parameters
    ----------
    name : str
        A file's name, or the label of its ``desc-`` entity.

    Returns
    -------
    bool

    Examples
    --------
    >>> [is_smoothed(name) for name in ("dswaurest.nii", "denoisedUnsmoothed", "switching.nii")]
    [True, False, False]
    """
    prefix = _prefix(name)
    return bool((prefix and prefix["smoothing"]) or _SMOOTHED.search(_words(name)))


def is_denoised(name: str) -> bool:
    """Tell whether a name says that a series has been denoised.

    Parameters
    ----------
    name : str
        A file's name.

    Returns
    -------
    bool
    """
    prefix = _prefix(name)
    has_letter = prefix is not None and "d" in prefix["before"] + prefix["after"]
    return has_letter or bool(_DENOISED.search(_words(name)))


def _prefix(name: str) -> re.Match[str] | None:
    """Find the letters that SPM or CONN put before a name."""
    prefix = _SPM_PREFIX.match(name)
    if prefix and prefix[0].endswith("w") and _ORDINARY_WORD.match(name, prefix.end() - 1):
        return None
    return prefix


def _words(name: str) -> str:
    """Return a name in lower case, without the user's own labels and without negated words."""
    text = _OWN_LABEL.sub("", name)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text).lower()
    return _NEGATED.sub("_", text)
