"""Choose among the spaces and resolutions in which a person's scans were written."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from bids_lateral.brain.spaces import MNI_SPACES, NATIVE, SPM_SPACE, Transform
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.index import NIFTI, File, comparable
from bids_lateral.inputs.bids.matching import find_transform, space_label
from bids_lateral.inputs.tables import listed

# The spaces that need no masks from the user, best first.
_DEFAULT_SPACES = ("fsLR", *MNI_SPACES, "fsaverage5", "fsaverage6", "fsaverage", NATIVE, SPM_SPACE)
_FSAVERAGE = {"10k": "fsaverage5", "41k": "fsaverage6", "164k": "fsaverage"}
# Best first; any other follows. Finer grids add cost and no information at fMRI's resolution.
_GRIDS = ("91k", "170k", "32k", "59k", "2", "", "native", "3")
_CIFTI_MESHES = {"91k": "32k", "170k": "59k"}
_REQUEST = re.compile(r"([A-Za-z0-9]+)(?:\+([A-Za-z0-9]+))?((?:[:_](?:res|den|cohort)-[^:_]+)*)")


@dataclass(frozen=True)
class Form:
    """One way in which a scan can be written.

    Attributes
    ----------
    space : str
        With any cohort, as in "MNIPediatricAsym+2".
    grid : str
        The value of ``res`` or ``den``; empty if the name has neither.
    is_gifti : bool
        Whether it is a pair of GIFTI files.
    """

    space: str
    grid: str = ""
    is_gifti: bool = False

    def __str__(self) -> str:
        if not self.grid:
            return self.space
        return f"{self.space}:{'den' if self.grid.endswith('k') else 'res'}-{self.grid}"

    @property
    def rank(self) -> tuple[int, str, bool, int, str]:
        """The sorting key that puts the preferred forms first."""
        space = _position(self.space, _DEFAULT_SPACES)
        grid = _position(self.grid, _GRIDS)
        return space, self.space, self.is_gifti, grid, self.grid


@dataclass(eq=False)
class Scan:
    """One acquisition, or one contrast's map, in every form that it was written in.

    Attributes
    ----------
    task : str
        The task's label.
    is_map : bool
        Whether it is a finished map.
    has_transform : bool
        Whether exactly one transform takes its session's T1w space to MNI space.
    files : list of File
        All its files.
    forms : dict of Form to list of File
        The files in each form.
    chains : dict of str to (Path, Path)
        For each template that has no atlas, the transforms that lead from it to MNI space.
    """

    task: str
    is_map: bool
    has_transform: bool = False
    files: list[File] = field(default_factory=list)
    forms: dict[Form, list[File]] = field(default_factory=dict)
    chains: dict[str, tuple[Path, Path]] = field(default_factory=dict)

    @property
    def session(self) -> str | None:
        """The session's label, if it has one."""
        return self.files[0].get("ses")

    def add(self, file: File, assumed_space: str | None = None) -> None:
        """Add a file. One that names no space, such as BOLD on the scanner's grid, has no form."""
        self.files.append(file)
        space = space_label(file) or assumed_space
        if not space:
            return
        if file.extension in NIFTI:
            form = Form(space, file.get("res") or "")
        else:
            form = _form(space, file.get("den") or "", is_gifti=file.extension.endswith(".gii"))
        self.forms.setdefault(form, []).append(file)

    def files_in(self, form: Form, name: str) -> list[File]:
        """Return the files in a form, or raise an error that lists the forms that there are."""
        own = self.own_form(form)
        if own is not None:
            return self.forms[own]
        found = listed(sorted(set(map(str, self.forms))))
        cause = f"it was not written in {form} (its spaces: {found})"
        raise InputError(name, cause, "Choose a --space that it has, or write it in this one.")

    def transform(self, space: str, image: File, derived: Sequence[File]) -> Transform | None:
        """Return what takes the scan's points in a space to MNI space, if they need it."""
        return find_transform(image, derived) if space == NATIVE else self.chains.get(space)

    def own_form(self, form: Form) -> Form | None:
        """Find the form in which this scan can join an analysis.

        Parameters
        ----------
        form : Form
            The analysis's form.

        Returns
        -------
        Form or None
            Runs are combined, so they must have that very grid. A finished map need only be in
            the same space.
        """
        if form in self.forms and (not self.is_map or self._is_complete(form)):
            return form
        alike = [own for own in self.forms if self.is_map and own.space == form.space]
        return min(alike, key=lambda own: (not self._is_complete(own), own.rank), default=None)

    def is_usable_in(self, form: Form) -> bool:
        """Tell whether the scan has the files, and any transform, to be analysed in a form."""
        own = self.own_form(form)
        if own is None or (own.space == NATIVE and not self.has_transform):
            return False
        return self._is_complete(own)

    def _is_complete(self, form: Form) -> bool:
        """Tell whether both hemispheres are there."""
        return not form.is_gifti or {file.get("hemi") for file in self.forms[form]} >= {"L", "R"}


def parse_space(text: str) -> Form:
    """Parse one value of ``--space``.

    Parameters
    ----------
    text : str
        As fMRIPrep's ``--output-spaces`` spells it, such as "MNI152NLin6Asym:res-2".

    Returns
    -------
    Form
        Its grid is empty if any will do.

    Raises
    ------
    InputError
        If the text does not name one space.
    """
    match = _REQUEST.fullmatch(text.removeprefix("space-"))
    pairs = re.findall(r"(res|den|cohort)-([^:_]+)", match[3]) if match else []
    if match is None or len(dict(pairs)) < len(pairs):
        remedy = "Write it like fsLR, MNI152NLin6Asym:res-2 or MNIPediatricAsym:cohort-2."
        raise InputError(f"--space {text}", "not one space", remedy)
    options = {key: comparable(key, value) for key, value in pairs}
    known = {space.lower(): space for space in _DEFAULT_SPACES} | {"anat": NATIVE}
    space = known.get(match[1].lower(), match[1])
    cohort = match[2] or options.get("cohort")
    if cohort:
        space += f"+{comparable('cohort', cohort)}"
    return _form(space, options.get("den") or options.get("res") or "")


def choose_forms(
    scans: Sequence[Scan], requested: Sequence[str], source: str
) -> tuple[list[tuple[Scan, Form]], list[str]]:
    """Choose the space and grid in which to analyse each scan.

    Parameters
    ----------
    scans : sequence of Scan
        One person's scans.
    requested : sequence of str
        The values of ``--space``. Without any, the best form that holds most scans is
        chosen.
    source : str
        The person's folder, which error messages name.

    Returns
    -------
    chosen : list of (Scan, Form)
        A scan appears once for each space that was requested.
    warnings : list of str
        Of spaces that are missing or mixed.

    Raises
    ------
    InputError
        If no form can be used.
    """
    offered = sorted({form for scan in scans for form in scan.forms}, key=lambda form: form.rank)
    if requested:
        return _requested_forms(scans, offered, requested, source)
    usable = [form for form in filter(_has_atlas, offered) if _n_usable(scans, form)]
    chosen = _assign_forms(scans, usable) if usable else _in_other_templates(scans, offered)
    if not chosen:
        raise _no_supported_space(offered, source)
    warnings = []
    if len({form.space for _, form in chosen}) > 1:
        uses = listed(sorted({f"{scan.task} in {form}" for scan, form in chosen}))
        warnings.append(f"No one space holds every scan, so each task has its own: {uses}.")
    return chosen, warnings


def as_one_image(files: Sequence[File]) -> list[File]:
    """Check that some files make up exactly one image.

    Parameters
    ----------
    files : sequence of File
        A scan's files in one form.

    Returns
    -------
    list of File
        One file, or a GIFTI pair with the left hemisphere first.

    Raises
    ------
    InputError
        If a hemisphere is missing, or there are too many files.
    """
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


def _form(space: str, grid: str, is_gifti: bool = False) -> Form:
    """Make a form, spelling fsaverage at a density such as 10k as the mesh that it is."""
    if space == "fsaverage" and grid in _FSAVERAGE:
        return Form(_FSAVERAGE[grid], "", is_gifti)
    return Form(space, grid, is_gifti)


def _n_usable(scans: Iterable[Scan], form: Form) -> int:
    return sum(scan.is_usable_in(form) for scan in scans)


def _assign_forms(scans: Sequence[Scan], forms: Sequence[Form]) -> list[tuple[Scan, Form]]:
    """Give all scans the first form that holds most, unless a task has more runs in another."""
    common = max(forms, key=partial(_n_usable, scans))
    by_task = {}
    for task in {scan.task for scan in scans}:
        own = [scan for scan in scans if scan.task == task]
        by_task[task] = max([common, *forms], key=partial(_n_usable, own))
    return [(scan, by_task[scan.task]) for scan in scans]


def _in_other_templates(scans: Sequence[Scan], offered: Sequence[Form]) -> list[tuple[Scan, Form]]:
    """Assign templates without an atlas by session, since a child can outgrow a cohort."""
    reachable = []
    for form in offered:
        if any(form in scan.forms and form.space in scan.chains for scan in scans):
            reachable.append(form)
    if not reachable:
        return []
    chosen = []
    for session in dict.fromkeys(scan.session for scan in scans):
        chosen += _assign_forms([scan for scan in scans if scan.session == session], reachable)
    return chosen


def _satisfies(form: Form, request: Form) -> bool:
    """Tell whether a form is one that a value of ``--space`` asks for."""
    in_space = request.space in (form.space, form.space.partition("+")[0])
    grids = (form.grid, form.grid or "native", _CIFTI_MESHES.get(form.grid))
    return in_space and (not request.grid or request.grid in grids)


def _requested_forms(
    scans: Sequence[Scan], offered: Sequence[Form], requested: Sequence[str], source: str
) -> tuple[list[tuple[Scan, Form]], list[str]]:
    """Choose the forms for each value of ``--space``, and warn of those that are missing."""
    chosen: list[tuple[Scan, Form]] = []
    warnings = []
    found = listed(dict.fromkeys(map(str, offered)))
    for text in requested:
        request = parse_space(text)
        forms = [form for form in offered if _satisfies(form, request)]
        # A finished map seldom names its resolution.
        if any(scan.is_map and Form(request.space) in scan.forms for scan in scans):
            forms.append(Form(request.space))
        cohorts = sorted({form.space for form in forms})
        if len(cohorts) > 1:
            cause = f"it has several cohorts ({listed(cohorts)})"
            raise InputError(f"--space {text}", cause, f"Name one: --space {cohorts[0]}")
        if not forms:
            warnings.append(f"Nothing was written in --space {text} (found: {found}).")
        elif any(form.space == forms[0].space for _, form in chosen):
            warnings.append(f"--space {text} was skipped: each space is analysed on one grid.")
        else:
            chosen += _assign_forms(scans, forms)
    if not chosen:
        cause = f"nothing was written in --space {' '.join(requested)} (found: {found})"
        raise InputError(source, cause, "Name a space that was found, or leave --space out.")
    # A scan that one of the named spaces holds has not failed for lacking another.
    held = {scan for scan, form in chosen if scan.own_form(form)}
    spared = [(scan, form) for scan, form in chosen if scan in held and not scan.own_form(form)]
    warnings += [f"{scan.files[0].name()} was not written in {form}." for scan, form in spared]
    return [pair for pair in chosen if pair not in spared], warnings


def _no_supported_space(offered: Sequence[Form], source: str) -> InputError:
    """Make the error for a person whose scans are in no usable space."""
    found = [f"{form}{_missing_part(form)}" for form in offered]
    remedy = "Rerun fMRIPrep with --output-spaces MNI152NLin2009cAsym or --cifti-output."
    foreign = [f.space for f in offered if f.space not in _DEFAULT_SPACES and not f.is_gifti]
    if foreign:
        remedy += (
            f" Or give --space {foreign[0]} with your own masks (--cortex-mask, --roi), or restore "
            f"anat/*_from-T1w_to-{foreign[0]}_*.h5 and anat/*_from-MNI152NLin2009cAsym_to-T1w_*.h5."
        )
    cause = f"no supported space (found: {listed(found or ['only files that name no space'])})"
    return InputError(source, cause, remedy)


def _missing_part(form: Form) -> str:
    """Say why a space that has an atlas still cannot be used."""
    if not _has_atlas(form):
        return ""
    return " without its transform from MNI" if form.space == NATIVE else " with one hemisphere"
