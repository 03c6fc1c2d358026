"""Choosing among the spaces and resolutions in which a person's scans were written."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from bids_lateral.brain.spaces import MNI_SPACES, NATIVE, Transform
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.index import NIFTI, File, comparable
from bids_lateral.inputs.bids.matching import find_transform, space_label
from bids_lateral.inputs.tables import listed

# The spaces that need no masks from the user, best first.
_DEFAULT_SPACES = ("fsLR", *MNI_SPACES, "fsaverage5", "fsaverage6", "fsaverage", NATIVE)
_FSAVERAGE = {"10k": "fsaverage5", "41k": "fsaverage6", "164k": "fsaverage"}
# Best first; any other follows. Finer grids add cost and no information at fMRI's resolution.
_GRIDS = ("91k", "170k", "32k", "59k", "2", "", "native", "3")
_CIFTI_MESHES = {"91k": "32k", "170k": "59k"}
_REQUEST = re.compile(r"([A-Za-z0-9]+)(?:\+([A-Za-z0-9]+))?((?:[:_](?:res|den|cohort)-[^:_]+)*)")


@dataclass(frozen=True)
class Form:
    """A space, the resolution or density within it, and the kind of file."""

    space: str
    grid: str = ""
    is_gifti: bool = False

    def __str__(self) -> str:
        if not self.grid:
            return self.space
        return f"{self.space}:{'den' if self.grid.endswith('k') else 'res'}-{self.grid}"

    @property
    def rank(self) -> tuple[int, str, bool, int, str]:
        space, grid = _position(self.space, _DEFAULT_SPACES), _position(self.grid, _GRIDS)
        return space, self.space, self.is_gifti, grid, self.grid


@dataclass(eq=False)
class Scan:
    """One acquisition, or one contrast's map, in every form that it was written in."""

    task: str
    is_map: bool
    has_transform: bool = False
    files: list[File] = field(default_factory=list)
    forms: dict[Form, list[File]] = field(default_factory=dict)
    # The way to an adult atlas from each other template.
    chains: dict[str, tuple[Path, Path]] = field(default_factory=dict)

    @property
    def session(self) -> str | None:
        return self.files[0].get("ses")

    def add(self, file: File, assumed_space: str | None = None) -> None:
        """A file that names no space, such as BOLD on the scanner's own grid, has no form."""
        self.files.append(file)
        if space := space_label(file) or assumed_space:
            form = Form(space, file.get("res") or "")
            if file.extension not in NIFTI:
                is_gifti = file.extension.endswith(".gii")
                form = Form(*_by_density(space, file.get("den") or ""), is_gifti)
            self.forms.setdefault(form, []).append(file)

    def files_in(self, form: Form, name: str) -> list[File]:
        """Its files in that form, or an error that says where else it is."""
        if own := self.own_form(form):
            return self.forms[own]
        found = listed(sorted(set(map(str, self.forms))))
        cause = f"it was not written in {form} (its spaces: {found})"
        raise InputError(name, cause, "Choose a --space that it has, or write it in this one.")

    def transform(self, space: str, image: File, derived: Sequence[File]) -> Transform | None:
        return find_transform(image, derived) if space == NATIVE else self.chains.get(space)

    def own_form(self, form: Form) -> Form | None:
        """Runs are combined, so they must share a grid; a finished map need only share a space."""
        if form in self.forms and (not self.is_map or self._is_complete(form)):
            return form
        alike = [own for own in self.forms if self.is_map and own.space == form.space]
        return min(alike, key=lambda own: (not self._is_complete(own), own.rank), default=None)

    def is_usable_in(self, form: Form) -> bool:
        own = self.own_form(form)
        if own is None or (own.space == NATIVE and not self.has_transform):
            return False
        return self._is_complete(own)

    def _is_complete(self, form: Form) -> bool:
        return not form.is_gifti or {file.get("hemi") for file in self.forms[form]} >= {"L", "R"}


def parse_space(text: str) -> Form:
    """One ``--space``, as fMRIPrep's ``--output-spaces`` spells it."""
    match = _REQUEST.fullmatch(text.removeprefix("space-"))
    pairs = re.findall(r"(res|den|cohort)-([^:_]+)", match[3]) if match else []
    if match is None or len(dict(pairs)) < len(pairs):
        remedy = "Write it like fsLR, MNI152NLin6Asym:res-2 or MNIPediatricAsym:cohort-2."
        raise InputError(f"--space {text}", "not one space", remedy)
    options = {key: comparable(key, value) for key, value in pairs}
    known = {space.lower(): space for space in _DEFAULT_SPACES} | {"anat": NATIVE}
    space = known.get(match[1].lower(), match[1])
    if cohort := match[2] or options.get("cohort"):
        space += f"+{comparable('cohort', cohort)}"
    return Form(*_by_density(space, options.get("den") or options.get("res") or ""))


def choose_forms(
    scans: Sequence[Scan], requested: Sequence[str], source: str
) -> tuple[list[tuple[Scan, Form]], list[str]]:
    """Each scan with each form that it is to be analysed in, and warnings."""
    offered = sorted({form for scan in scans for form in scan.forms}, key=lambda form: form.rank)
    if requested:
        return _requested_forms(scans, offered, requested, source)
    usable = [form for form in filter(_has_atlas, offered) if _n_usable(scans, form)]
    chosen = _share_out(scans, usable) if usable else _in_other_templates(scans, offered)
    if not chosen:
        raise _no_supported_space(offered, source)
    warnings = []
    if len({form.space for _, form in chosen}) > 1:
        uses = listed(sorted({f"{scan.task} in {form}" for scan, form in chosen}))
        warnings.append(f"No one space holds every scan, so each task has its own: {uses}.")
    return chosen, warnings


def as_one_image(files: Sequence[File]) -> list[File]:
    """One file, or a GIFTI pair with the left hemisphere first."""
    is_gifti = files[0].extension.endswith(".gii")
    files = sorted(files, key=lambda file: file.get("hemi") or "")
    hemispheres = [file.get("hemi") for file in files]
    if is_gifti and not {"L", "R"} <= set(hemispheres):
        cause = "a surface needs a hemi-L and a hemi-R file, and one is missing"
        raise InputError(files[0].path, cause, "Restore it, or choose another --space.")
    if len(files) > (2 if is_gifti else 1):
        cause = f"several files hold one scan: {listed(str(file.path) for file in files)}"
        raise InputError(files[0].name(), cause, "Remove all but one.")
    return files


def _position(value: str, order: Sequence[str]) -> int:
    return order.index(value) if value in order else len(order)


def _has_atlas(form: Form) -> bool:
    return form.space in _DEFAULT_SPACES and (form.space, form.grid) != ("fsLR", "164k")


def _by_density(space: str, density: str) -> tuple[str, str]:
    if space == "fsaverage" and density in _FSAVERAGE:
        return _FSAVERAGE[density], ""
    return space, density


def _n_usable(scans: Iterable[Scan], form: Form) -> int:
    return sum(scan.is_usable_in(form) for scan in scans)


def _share_out(scans: Sequence[Scan], forms: Sequence[Form]) -> list[tuple[Scan, Form]]:
    """The first form that holds most scans, except for tasks that have more runs in another."""
    common = max(forms, key=partial(_n_usable, scans))
    by_task = {}
    for task in {scan.task for scan in scans}:
        own = [scan for scan in scans if scan.task == task]
        by_task[task] = max([common, *forms], key=partial(_n_usable, own))
    return [(scan, by_task[scan.task]) for scan in scans]


def _in_other_templates(scans: Sequence[Scan], offered: Sequence[Form]) -> list[tuple[Scan, Form]]:
    """Session by session, since a child grows from one cohort's template into the next."""
    joined = [f for f in offered if any(f in s.forms and f.space in s.chains for s in scans)]
    chosen = []
    for session in dict.fromkeys(scan.session for scan in scans) if joined else ():
        chosen += _share_out([s for s in scans if s.session == session], joined)
    return chosen


def _satisfies(form: Form, request: Form) -> bool:
    in_space = request.space in (form.space, form.space.partition("+")[0])
    grids = (form.grid, form.grid or "native", _CIFTI_MESHES.get(form.grid))
    return in_space and (not request.grid or request.grid in grids)


def _requested_forms(
    scans: Sequence[Scan], offered: Sequence[Form], requested: Sequence[str], source: str
) -> tuple[list[tuple[Scan, Form]], list[str]]:
    chosen: list[tuple[Scan, Form]] = []
    warnings = []
    found = listed(dict.fromkeys(map(str, offered)))
    for text in requested:
        request = parse_space(text)
        forms = [form for form in offered if _satisfies(form, request)]
        # A finished map seldom names its resolution.
        if any(scan.is_map and Form(request.space) in scan.forms for scan in scans):
            forms.append(Form(request.space))
        if len(cohorts := sorted({form.space for form in forms})) > 1:
            cause = f"it has several cohorts ({listed(cohorts)})"
            raise InputError(f"--space {text}", cause, f"Name one: --space {cohorts[0]}")
        if not forms:
            warnings.append(f"Nothing was written in --space {text} (found: {found}).")
        elif any(form.space == forms[0].space for _, form in chosen):
            warnings.append(f"--space {text} was skipped: each space is analysed on one grid.")
        else:
            chosen += _share_out(scans, forms)
    if not chosen:
        cause = f"nothing was written in --space {' '.join(requested)} (found: {found})"
        raise InputError(source, cause, "Name a space that was found, or leave --space out.")
    # A scan that one of the named spaces holds has not failed for lacking another.
    held = {scan for scan, form in chosen if scan.own_form(form)}
    spared = [(scan, form) for scan, form in chosen if scan in held and not scan.own_form(form)]
    warnings += [f"{scan.files[0].name()} was not written in {form}." for scan, form in spared]
    return [pair for pair in chosen if pair not in spared], warnings


def _no_supported_space(offered: Sequence[Form], source: str) -> InputError:
    found = [f"{form}{_lack(form)}" for form in offered]
    remedy = "Rerun fMRIPrep with --output-spaces MNI152NLin2009cAsym or --cifti-output."
    foreign = [f.space for f in offered if f.space not in _DEFAULT_SPACES and not f.is_gifti]
    if foreign:
        remedy += (
            f" Or give --space {foreign[0]} with your own masks (--cortex-mask, --roi), or restore "
            f"anat/*_from-T1w_to-{foreign[0]}_*.h5 and anat/*_from-MNI152NLin2009cAsym_to-T1w_*.h5."
        )
    cause = f"no supported space (found: {listed(found or ['only files that name no space'])})"
    return InputError(source, cause, remedy)


def _lack(form: Form) -> str:
    """Why a space that has an atlas still cannot be used."""
    if not _has_atlas(form):
        return ""
    return " without its transform from MNI" if form.space == NATIVE else " with one hemisphere"
