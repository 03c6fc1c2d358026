"""Signs that a finished map is not what it is taken for."""

import re

import numpy as np

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.io import nifti
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.regions import atlas
from bids_lateral.brain.regions.layers import Layer

_MIN_EMPTY_SHARE = 0.1
_RESIDUE = 1e-6
# Noise alone gives a t map an SD of about 1, and activation seldom more than triples it.
_MIN_SD, _MAX_SD = 1 / 3, 10

_EFFECT, _VARIANCE, _F, _P = "an effect image", "a variance image", "an F map", "a map of p values"
# How SPM's descriptions begin, from SPM99 to SPM12.
_DESCRIPTIONS = {
    r"SPM\{T": "t",
    r"SPM\{F|(SPM )?ESS": _F,
    r"SPM contrast|Contrast \d+:|spm_spm:beta": _EFFECT,
    r"spm_spm:Res": _VARIANCE,
}
# Words in the names that BIDS, SPM, FSL and nilearn give. SPM's tools put letters before a name.
# The first match holds, so that the zstat1 of a cope1 is a z map.
_NAMES = {
    r"stat-f|z?fstat\d*|[sw]*(spmf|ess)_\d{4}": _F,
    r"stat-p|(vox|tfce|cluster[em])_(corr)?p|p_value": _P,
    r"stat-t|tstat\d*|[a-z]*spmt|t_?map": "t",
    r"stat-z|zstat\d*|z_?(map|score)": "z",
    r"stat-variance|varcope\d*|effect_variance|resms|sigmasquareds": _VARIANCE,
    r"stat-(effect|beta)|cope\d*|pe\d+|effect_size|[msrw]*(con|beta)_\d{4}": _EFFECT,
}
_INTENTS = {
    2: "a map of correlations",
    3: "t",
    4: _F,
    5: "z",
    22: _P,
    23: _P,
    24: _P,
    1001: _EFFECT,
}


def without_residue(values: np.ndarray) -> np.ndarray:
    """NaN for infinities, and 0 for what rounding has left of a 0, such as 1e-16."""
    values = np.where(np.isinf(values), np.nan, values)
    sizes = np.abs(values)
    values[sizes < _RESIDUE * min(1, np.nanmax(sizes, initial=0))] = 0
    return values


def stated_kind(image: ImageFile) -> str | None:
    """``t``, ``z``, or in words what else a file's header or name says that it holds."""
    path, description, intent = image.paths[0], "", 0
    if isinstance(image, nifti.VolumeFile):
        header = nifti._read_header(nifti._pair(path)[0])
        description, intent = header["descrip"].item().decode("latin1"), int(header["intent_code"])
    # A BIDS label, as in contrast-cope1, is the user's own word.
    name = re.sub(r"(?<![^_])(sub|ses|task|acq|contrast)-[a-z0-9]+", "", path.name.lower())
    described = (kind for start, kind in _DESCRIPTIONS.items() if re.match(start, description))
    named = (kind for word, kind in _NAMES.items() if re.search(rf"(^|[_.-])({word})[_.-]", name))
    kinds = [kind for kind in (next(named, None), next(described, None)) if kind]
    # Where name and description disagree, the one that withholds a verdict holds.
    return min(kinds, key=lambda kind: kind in ("t", "z"), default=_INTENTS.get(intent))


def apparent_kind(values: np.ndarray, geometry: Geometry) -> str | None:
    """In words, what an unthresholded map holds if its values cannot be t or z."""
    data = values[_cortex(geometry) & np.isfinite(values)]
    if not data.size:
        return None
    if data.min() >= 0:
        return "a map without negative values, as of F, p or a variance"
    low, high = np.percentile(data, [16, 84])
    if not _MIN_SD <= (sd := (high - low) / 2) <= _MAX_SD:
        return f"an effect image, with an SD of {sd:.2g} in the cortex"
    return None


def _cortex(geometry: Geometry) -> np.ndarray:
    if atlas.has_atlas(geometry):
        return atlas.layer_mask(geometry, Layer.CORTEX)
    return geometry.is_left | geometry.is_right


def is_thresholded(values: np.ndarray, geometry: Geometry) -> bool:
    """Much of the cortex is empty, and the values near zero, or all those below it, are gone."""
    has_data = np.isfinite(values) & (values != 0)
    cortex = _cortex(geometry)
    if not has_data.any() or (cortex & ~has_data).sum() < _MIN_EMPTY_SHARE * cortex.sum():
        return False
    data = values[has_data]
    # A percentile rather than the minimum, which a few interpolated voxels would spoil.
    smallest, typical = np.percentile(np.abs(data), [0.5, 50])
    return bool(smallest > 0.2 * typical or data.min() > 0)
