"""Decide from a file's name, and the folders above it, whether it is a lesion mask."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

_LESION = re.compile(
    "lesion|tumou?r|(?<!key)stroke|infarct|resect|cavity|glio|meningioma|metasta|cavernoma|edema"
    "|necro|ha?emorrhag|ha?ematoma|dysplasia|^(avm|fcd|gbm|lgg|hgg|cyst)$"
)
_WITHOUT_LESION = re.compile(
    "(^no|non|not|without|minus|peri|contra|excl[a-z]*)(lesion|tumou?r)"
    "|(lesion|tumou?r)(free|fill|excl|remov|inv|mirror|flip|masked)"
)
_ANATOMY = re.compile(
    "brain|head|skull|face|ribbon|tissue|matter|cort|ventric|cerebell|hippoc|amygd|thalam|caudate"
    "|putamen|insula|broca|wernicke|language|motor|visual|auditory|frontal|temporal|parietal"
    "|occipital|gyrus|atlas|aseg|aparc|seed|^(gm|wm|csf|[ism][ft]g|ba[0-9]+|[vmsa]1)$"
)
_MASK = re.compile("(mask|roi|voi|d?seg|segmentation|label|tracing|drawing)s?")
# Words that may follow "lesion" in a mask's name without changing what it is.
_QUALIFIER = re.compile(
    "mni.*|native|orig|tlrc|bin|binary|binari[sz]ed|manual|final|map|maps|[lr]h|left|right|v?[0-9]+"
)
_SCAN = re.compile(
    "t[12]w?|t[12]map|flair|pdw?|bold|boldref|sbref|dwi|epi|asl|pet|ct|angio|statmap|xfm"
)
_NOT_BINARY = re.compile("prob|posterior|disconn|distance|warp$|field")
# The values of these entities describe the scan, as in ses-poststroke, and not the mask.
_OTHER_ENTITY = re.compile(
    "(sub|ses|task|acq|ce|rec|dir|run|echo|part|chunk|mod|space|cohort|res|den|hemi|from|to|mode"
    "|contrast|stat|hash)-.*"
)
_FORMAT = re.compile(r"(\.(dscalar|dlabel|dtseries|func|shape|label))?\.[a-z][a-z0-9]*(\.gz)?$")
# Sidecars, tables, pictures, documents, scripts and transforms. MarsBaR's _roi.mat is a mask.
_NOT_AN_IMAGE = re.compile(
    r"(\.(json|[tc]sv|txt|xlsx?|stats|dat|1d|xml|ya?ml|toml|log|md|pdf|docx?|html?|svg|png|jpe?g"
    r"|gif|py|sh|m|pklz?|h5|lta|xfm|tfm|lut|ctab)|(?<!_roi)\.mat)(\.gz)?$"
)
_SET_ASIDE = re.compile("old|backups?|bak|archive|trash")


@dataclass(frozen=True)
class LesionName:
    """What a name says of a lesion.

    Attributes
    ----------
    kind : str
        The word for what is shown, such as "tumor". A mask's copies in other spaces share it.
    is_mask : bool
        False if the file may be something other than the current binary mask, such as a
        probability map or a copy in a folder named ``old``.
    """

    kind: str
    is_mask: bool = True


def read_lesion_name(path: Path, is_drawn: bool) -> LesionName | None:
    """Tell whether a file is named as a lesion.

    Parameters
    ----------
    path : Path
        The file, in any format. It is not opened.
    is_drawn : bool
        Whether it lies where only hand-drawn masks do: in the raw ``anat`` or ``manual_masks``.
        A bare ``_roi`` is a lesion only there.

    Returns
    -------
    LesionName or None
        None if the name does not say that it is a lesion.
    """
    words = _words(path)
    if not _may_be_image(path) or _denies_lesion(words):
        return None
    named = [word for word in words if _LESION.search(word)]
    if named:
        found = _from_lesion_word(path, words, named[0])
    elif _is_lesion_by_convention(path, words, is_drawn):
        found = LesionName("lesion")
    else:
        found = _from_folder(path, words)
    if found and _SET_ASIDE.fullmatch(path.parent.name.lower()):
        return LesionName(found.kind, is_mask=False)
    return found


def is_unexplained_mask(path: Path) -> bool:
    """Tell whether a file is an ``_roi`` or ``_mask`` that names no known structure."""
    is_mask = _may_be_image(path) and file_stem(path).endswith(("_roi", "_mask"))
    return is_mask and not _names_something_else(_words(path))


def is_mask_folder(name: str) -> bool:
    """Tell whether a folder's name says that it holds masks, as ``manual_masks`` does."""
    return name.lower() == "manual_masks" or _folder_kind(name) is not None


def same_pathology(kind: str, other: str) -> bool:
    """Tell whether two kinds name one thing, as "lesion" and "lesionprob" do."""
    return _root(kind) == _root(other)


def file_stem(path: Path) -> str:
    """Return a file's name in lower case, without the extension of its format."""
    return _FORMAT.sub("", path.name.lower())


def _root(kind: str) -> str:
    """Return the part of a word that names the pathology."""
    match = _LESION.search(kind)
    return match[0] if match else kind


def _may_be_image(path: Path) -> bool:
    """Accept unknown formats too, so that a mask that cannot be read is not overlooked."""
    name = path.name.lower()
    return bool(_FORMAT.search(name)) and not _NOT_AN_IMAGE.search(name)


def _words(path: Path) -> list[str]:
    """Split a name into words, leaving out the entities that describe the scan."""
    words = []
    for part in re.sub(r"[a-z]*sub-[a-z0-9+]+", "", file_stem(path)).split("_"):
        if not _OTHER_ENTITY.fullmatch(part):
            words += re.findall("[a-z0-9]+", re.sub("^(label|desc|seg)-", "", part))
    return words


def _denies_lesion(words: list[str]) -> bool:
    """Tell whether a name speaks of the lesion's absence, as ``lesion_filled`` does."""
    pairs = [first + second for first, second in pairwise(words)]
    return any(_WITHOUT_LESION.search(word) for word in (*words, *pairs))


def _names_something_else(words: list[str]) -> bool:
    return _denies_lesion(words) or any(_ANATOMY.search(word) for word in words)


def _from_lesion_word(path: Path, words: list[str], word: str) -> LesionName | None:
    """Classify a name that has a word for a lesion in it."""
    is_entity = re.search(rf"(label|desc|seg)-{word}", path.name.lower()) is not None
    if is_entity and _SCAN.fullmatch(words[-1]):
        return None
    kind = re.sub("(mask|s)$", "", word.replace("tumour", "tumor"))
    if any(_NOT_BINARY.search(each) for each in words):
        return LesionName(kind, is_mask=False)
    last = [each for each in words if not _QUALIFIER.fullmatch(each)][-1]
    return LesionName(kind, bool(_MASK.fullmatch(last) or _LESION.search(last)))


def _is_lesion_by_convention(path: Path, words: list[str], is_drawn: bool) -> bool:
    """Apply BIDS's ``label-L``, and fMRIPrep's rule that every raw ``_roi`` is a lesion."""
    if not words or words[-1] not in ("roi", "mask", "dseg") or _names_something_else(words):
        return False
    labels = re.findall("(?:^|_)label-([a-z0-9+]+)", path.name.lower())
    if labels not in ([], ["l"]):
        return False
    if is_drawn:
        return "l" in words or words[-1] == "roi"
    # Among other programs' outputs, L beside any other word means left.
    others = [word for word in words if word != "l" and not _is_generic(word)]
    return not others and re.search("_(label|desc)-l_", path.name.lower()) is not None


def _from_folder(path: Path, words: list[str]) -> LesionName | None:
    """Classify a file such as ``lesions/sub-01/mask.nii``, which only its folder explains."""
    words = [word for word in words if not word.startswith("sub")]
    if not all(map(_is_generic, words)) or (words and _SCAN.fullmatch(words[-1])):
        return None
    for folder in path.parents:
        kind = _folder_kind(folder.name)
        if kind is not None:
            # A folder that is named only "stroke" or "tumours" may be a whole study.
            is_plain = kind == "lesion" or _MASK.search(folder.name.lower())
            return LesionName(kind) if is_plain else None
        if not re.fullmatch("(sub|ses)-.*|anat|func|[0-9]+", folder.name):
            break
    return None


def _is_generic(word: str) -> bool:
    """Tell whether a word says nothing of what a mask shows."""
    return any(pattern.fullmatch(word) for pattern in (_MASK, _QUALIFIER, _SCAN))


def _folder_kind(name: str) -> str | None:
    """Return "lesion" for a folder such as ``lesion_masks``, and None for ``lesion_study``."""
    words = re.findall("[a-z0-9]+", name.lower().replace("tumour", "tumor"))
    words = [word for word in words if not _is_generic(word)]
    if len(words) != 1 or not _LESION.search(words[0]) or _denies_lesion(words):
        return None
    return re.sub("(masks?|s)$", "", words[0])
