"""Tell what a finished map holds from its header, name and values; choose a bucket's sub-brick."""

import re

import numpy as np

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.regions import atlas
from bids_lateral.brain.regions.layers import Layer
from bids_lateral.errors import InputError

# The kinds that can support a verdict. FreeSurfer's sig is converted to z when it is read.
T, Z, SIG = "t", "z", "sig"
STATISTICS = (T, Z, SIG)
# The other kinds are worded for messages.
_EFFECT = "an effect image"
_VARIANCE = "a variance image"
_F = "an F map"
_P = "a map of p values"
_CORRELATION = "a map of correlations"

# How SPM's descriptions begin, from SPM99 to SPM12.
_DESCRIPTIONS = {
    r"SPM\{T": T,
    r"SPM\{F|(SPM )?ESS": _F,
    r"SPM contrast|Contrast \d+:|spm_spm:beta": _EFFECT,
    r"spm_spm:Res": _VARIANCE,
}
# How the labels of AFNI's 3dDeconvolve, 3dREMLfit and 3dttest++ end.
_LABELS = {"_Tstat": T, "_Zscr": Z, "_Fstat": _F, "_Coef|_mean": _EFFECT, r"_R\^2": _CORRELATION}
# Words in the names that BIDS, SPM, FSL and nilearn give. SPM's tools put letters before a name.
# The first match holds, so that the zstat1 of a cope1 is a z map.
_WORDS = {
    r"stat-f|z?fstat\d*|[sw]*(spmf|ess)_\d{4}": _F,
    r"stat-p|(vox|tfce|cluster[em])_(corr)?p|p_value|fsig|i?minsig": _P,
    r"stat-t|tstat\d*|[a-z]*spmt|t_?map": T,
    r"stat-z|zstat\d*|z_?(map|score)": Z,
    r"stat-variance|varcope\d*|effect_variance|resms|sigmasquareds|(gamma|ces)var(pct)?": _VARIANCE,
    r"stat-(effect|beta)|cope\d*|pe\d+|effect_size|[msrw]*(con|beta)_\d{4}": _EFFECT,
    r"sig": SIG,
}
# FreeSurfer's other names are ordinary words or letters, which mean little in another file's name.
_FREESURFER_WORDS = {
    r"gamma|ces(pct|mag|magpct)?|beta|cnr": _EFFECT,
    r"rvar|rstd": _VARIANCE,
    r"pcc": _CORRELATION,
    r"f": _F,
    r"t": T,
    r"z": Z,
}
_FREESURFER_EFFECT = re.compile(r"(^|\.)(gamma|ces(pct|mag|magpct)?)\.")
# A BIDS label, as in contrast-cope1, is the user's own word.
_OWN_LABEL = re.compile(r"(?<![^_])(sub|ses|task|acq|contrast)-[a-z0-9]+")
_INTENTS = {2: _CORRELATION, 3: T, 4: _F, 5: Z, 22: _P, 23: _P, 24: _P, 1001: _EFFECT}
# What follows a condition's name in the label of its t or z sub-brick.
_STATISTIC_ENDING = re.compile(r"(_GLT)?(#\d+)?_(Tstat|Zscr)$")
_MAX_LISTED = 12

_MIN_EMPTY_SHARE = 0.1
_RESIDUE = 1e-6
# Noise alone gives a t map an SD of about 1, and activation seldom more than triples it.
_MIN_SD, _MAX_SD = 1 / 3, 10


def stated_kind(image: ImageFile, number: int = 0) -> str | None:
    """Tell what an image's header and name say that one of its maps holds.

    Parameters
    ----------
    image : ImageFile
        The image.
    number : int
        The position of the map within it.

    Returns
    -------
    str or None
        One of `STATISTICS`, or words such as "an effect image", or None if nothing says.
    """
    # A bucket's name speaks for the whole file, so a sub-brick's own marks come first.
    if image.labels:
        marked = _kind_of_brick(image, number)
        if marked:
            return marked
    named = _kind_by_names(image)
    described = _first_match(_DESCRIPTIONS, "^({})", image.description)
    by_intent = _INTENTS.get(image.intents[number]) if image.intents else None
    kinds = [kind for kind in (named, described) if kind]
    # Where name and description disagree, the one that withholds a verdict holds.
    for kind in kinds:
        if kind not in STATISTICS:
            return kind
    # The word "sig" may also stand for "significant", so a header that says t or z overrules it.
    if named == SIG and (described or by_intent) in (T, Z):
        return described or by_intent
    return kinds[0] if kinds else by_intent


def apparent_kind(values: np.ndarray, geometry: Geometry) -> str | None:
    """Tell what an unthresholded map holds, if its values cannot be t or z.

    Parameters
    ----------
    values : ndarray, shape (n_locations,)
        The map, with NaN where there is no data.
    geometry : Geometry
        Its locations.

    Returns
    -------
    str or None
        Words for a message, or None if the values could be t or z.
    """
    data = values[_cortex(geometry) & np.isfinite(values)]
    if not data.size:
        return None
    if data.min() >= 0:
        return "a map without negative values, as of F, p or a variance"
    low, high = np.percentile(data, [16, 84])
    robust_sd = (high - low) / 2
    if not _MIN_SD <= robust_sd <= _MAX_SD:
        return f"an effect image, with an SD of {robust_sd:.2g} in the cortex"
    return None


def is_thresholded(values: np.ndarray, geometry: Geometry) -> bool:
    """Tell whether a map has been thresholded.

    Parameters
    ----------
    values : ndarray, shape (n_locations,)
        The map, with 0 or NaN where there is no data.
    geometry : Geometry
        Its locations.

    Returns
    -------
    bool
        True if much of the cortex is empty, and the values near 0 or all below it are missing.
    """
    has_data = np.isfinite(values) & (values != 0)
    cortex = _cortex(geometry)
    if not has_data.any() or (cortex & ~has_data).sum() < _MIN_EMPTY_SHARE * cortex.sum():
        return False
    data = values[has_data]
    # A percentile rather than the minimum, which a few interpolated voxels would spoil.
    smallest, typical = np.percentile(np.abs(data), [0.5, 50])
    return bool(smallest > 0.2 * typical or data.min() > 0)


def without_residue(values: np.ndarray) -> np.ndarray:
    """Copy a map, with NaN for infinities and 0 for rounding residue such as 1e-16."""
    values = np.where(np.isinf(values), np.nan, values)
    sizes = np.abs(values)
    values[sizes < _RESIDUE * min(1, np.nanmax(sizes, initial=0))] = 0
    return values


def choose_brick(image: ImageFile, brick: str | int | None) -> int:
    """Find the map that is to be analysed, in an image that may hold several.

    Parameters
    ----------
    image : ImageFile
        The image.
    brick : str, int or None
        A number counted from 0, a label, or the condition in the label of a t or z map. Without
        it, the image must hold a single map, or a single one that is marked as t or z.

    Returns
    -------
    int
        The map's position.
    """
    path = image.paths[0]
    statistics = [n for n in range(len(image.labels)) if _kind_of_brick(image, n) in (T, Z)]
    if brick is None:
        matches = [0] if image.n_volumes == 1 else statistics
        cause = f"it holds {image.n_volumes} volumes or maps where one is needed"
        if image.is_bucket and image.labels:
            cause = (
                f"{len(statistics) or 'none'} of its {image.n_volumes} sub-bricks are t or z maps"
            )
    else:
        matches = _find_bricks(image, str(brick), statistics)
        cause = f"{len(matches) or 'none'} of its sub-bricks match --brick {brick}"
    if len(matches) == 1:
        return matches[0]
    raise InputError(path, cause, _how_to_choose(image, matches or statistics))


def describe_brick(image: ImageFile, number: int) -> str:
    """Name one of an image's maps by its number and its label, as in ``2 (words#0_Tstat)``."""
    label = image.labels[number] if image.labels else ""
    return f"{number} ({label})" if label else str(number)


def _cortex(geometry: Geometry) -> np.ndarray:
    if atlas.has_atlas(geometry):
        return atlas.layer_mask(geometry, Layer.CORTEX)
    return geometry.is_left | geometry.is_right


def _find_bricks(image: ImageFile, wanted: str, statistics: list[int]) -> list[int]:
    if wanted.isdecimal():
        return [int(wanted)] if int(wanted) < image.n_volumes else []
    by_label = [number for number, label in enumerate(image.labels) if label == wanted]
    by_condition = [n for n in statistics if _STATISTIC_ENDING.sub("", image.labels[n]) == wanted]
    return by_label or by_condition


def _how_to_choose(image: ImageFile, candidates: list[int]) -> str:
    if not image.labels or not (candidates or image.is_bucket):
        return (
            f"Choose a map with --brick, from 0 to {image.n_volumes - 1}. If these are scans, "
            "use bids-lateral-scan."
        )
    numbers = candidates or list(range(image.n_volumes))
    choices = ", ".join(describe_brick(image, number) for number in numbers[:_MAX_LISTED])
    if len(numbers) > _MAX_LISTED:
        choices += f" and {len(numbers) - _MAX_LISTED} more"
    return f"Choose the language contrast with --brick, by its number or label: {choices}."


def _kind_of_brick(image: ImageFile, number: int) -> str | None:
    """Tell a sub-brick's kind from its statistical code, or else from its label."""
    by_intent = _INTENTS.get(image.intents[number]) if image.intents else None
    return by_intent or _first_match(_LABELS, "({})$", image.labels[number])


def _kind_by_names(image: ImageFile) -> str | None:
    """Tell the kind from the name, on which the files of two hemispheres must agree."""
    kinds = [_kind_by_name(path, image.is_freesurfer) for path in image.paths]
    if len(set(kinds)) > 1:
        raise InputError(
            image.paths[-1],
            f"by their names, it and {image.paths[0].name} are different kinds of map",
            "Give the left and the right hemisphere of one map.",
        )
    return kinds[0]


def _kind_by_name(path: Source, is_freesurfer: bool) -> str | None:
    name = _OWN_LABEL.sub("", path.name.lower())
    words = _WORDS | _FREESURFER_WORDS if is_freesurfer else _WORDS
    kind = _first_match(words, "(^|[_.-])({})[_.-]", name)
    if kind is None and _FREESURFER_EFFECT.search(name):
        return _EFFECT
    return kind


def _first_match(kinds: dict[str, str], template: str, text: str) -> str | None:
    """Return the kind of the first pattern that is found in a text, once put in the template."""
    for pattern, kind in kinds.items():
        if re.search(template.format(pattern), text):
            return kind
    return None
