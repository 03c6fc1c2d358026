"""Which of a person's files are lesion masks, going by their names."""

import re
from collections.abc import Sequence
from pathlib import Path

from bids_lateral.inputs.bids.index import NIFTI, File, index_participant, select
from bids_lateral.inputs.bids.matching import space_label
from bids_lateral.inputs.records import Lesion

_LESION = re.compile(
    "lesion|tumou?r|stroke|infarct|resect|cavity|glio|meningioma|metasta|cavernoma|edema|necro"
    "|ha?emorrhag|ha?ematoma|dysplasia|^(avm|fcd|gbm|lgg|hgg|cyst)$"
)
_WITHOUT_LESION = re.compile(
    "(^no|non|not|without|minus|peri|contra|excl[a-z]*)(lesion|tumou?r)"
    "|(lesion|tumou?r)(free|fill|excl|remov|inv|mirror|flip)"
)
_ANATOMY = re.compile(
    "brain|head|skull|face|ribbon|tissue|matter|cort|ventric|cerebell|hippoc|amygd|thalam|caudate"
    "|putamen|insula|broca|wernicke|language|motor|visual|auditory|frontal|temporal|parietal"
    "|occipital|gyrus|atlas|aseg|aparc|seed|^(gm|wm|csf|[ism][ft]g|ba[0-9]+|[vmsa]1)$"
)


def find_lesions(
    raw: Sequence[File], derived: Sequence[File], manual: Sequence[File]
) -> tuple[tuple[Lesion, ...], tuple[str, ...]]:
    """The lesion masks, and warnings about files that may have been meant as one."""
    lesions: dict[Path, Lesion] = {}
    warnings = []
    from_fmriprep = {file.path for file in derived}
    for file in select([*raw, *manual, *derived], folder="anat", extension=NIFTI):
        is_drawn = file.path not in from_fmriprep
        if kind := _lesion_kind(file, is_drawn):
            session = session_of(file.path)
            lesions[file.path] = Lesion(file.path, space_label(file), session, kind)
        elif is_drawn and file.suffix in ("roi", "mask") and not _is_something_else(file):
            warnings.append(
                f"{file.path}: its name does not say that it is a lesion, so it is not left out. "
                "If it is one, put label-lesion in its name, or give it with --lesion-mask."
            )
    return tuple(lesions.values()), tuple(warnings)


def index_manual_masks(bids_dir: Path, derivatives: Path | None, label: str) -> list[File]:
    """The person's files in ``manual_masks``, in the study's derivatives or beside fMRIPrep's."""
    parents = [bids_dir / "derivatives", *([derivatives.parent] if derivatives else [])]
    folders = {(parent / "manual_masks").resolve(): parent / "manual_masks" for parent in parents}
    own = [folder for folder in folders.values() if (folder / f"sub-{label}").is_dir()]
    return [file for folder in own for file in index_participant(folder, label)]


def find_anatomy(files: Sequence[File]) -> tuple[Path, ...]:
    """The T1 images, and the transforms to and from T1w, that tell where a mask was drawn."""
    return tuple(dict.fromkeys(f.path for f in select(files, folder="anat") if _shows_t1(f)))


def session_of(path: Path) -> str | None:
    """The session in a file's name, or else that of its folder."""
    folder = path.parent.parent if path.parent.name == "anat" else path.parent
    match = re.search(r"(?:^|_)ses-([A-Za-z0-9+]+)", f"{path.name}_{folder.name}")
    return match[1] if match else None


def _shows_t1(file: File) -> bool:
    ends = file.key(("from", "to"))
    return (
        file.has(suffix="T1w", extension=NIFTI, space=(None, "T1w"))
        or (file.has(suffix="xfm", extension=".txt") and ends == ("orig", "T1w"))
        or (file.has(suffix="xfm", extension=".h5") and "T1w" in ends)
    )


def _lesion_kind(file: File, is_drawn: bool) -> str | None:
    """The word for what a mask shows, which its copies in other spaces share."""
    if file.suffix not in ("roi", "mask", "dseg") and not _LESION.search(file.suffix.lower()):
        return None
    words = _words(file)
    if any(map(_WITHOUT_LESION.search, words)):
        return None
    if named := [word for word in words if _LESION.search(word)]:
        return named[0].replace("tumour", "tumor")
    label = (file.get("label") or "").lower()
    # L is BIDS's label for a lesion, but beside the name of a structure it means left.
    if label not in ("", "l") or _is_something_else(file):
        return None
    # fMRIPrep takes every raw _roi for a lesion.
    return "lesion" if "l" in words or (is_drawn and file.suffix == "roi") else None


def _is_something_else(file: File) -> bool:
    return any(_ANATOMY.search(word) or _WITHOUT_LESION.search(word) for word in _words(file))


def _words(file: File) -> list[str]:
    """The label, the description, and the parts of the name that are no entity."""
    parts = file.path.name.removesuffix(file.extension).split("_")
    words = (*file.key(("label", "desc")), *(part for part in parts if "-" not in part))
    return [word.lower() for word in words]
