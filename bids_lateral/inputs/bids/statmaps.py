"""Find finished t and z maps under the names that FitLins and nilearn give them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy.own_anatomy import RESAMPLED
from bids_lateral.inputs.bids.index import (
    ACQUISITION_ENTITIES,
    NIFTI,
    RUN_ENTITIES,
    File,
    index_participant,
    list_folder,
    select,
)
from bids_lateral.inputs.bids.pipelines import read_description
from bids_lateral.inputs.bids.selection import Selection
from bids_lateral.inputs.bids.spaces import Form, Scan, as_one_image, parse_space
from bids_lateral.inputs.records import StatMap
from bids_lateral.settings import Settings

_EXTENSIONS = (*NIFTI, ".dscalar.nii", ".func.gii", ".shape.gii", ".gii")
_NAME = (*ACQUISITION_ENTITIES, "desc")
_UNNAMED_TASK = "unknown"


def statmap_roots(settings: Settings) -> list[Path]:
    """List the folders that may hold maps: FitLins writes one for each node of a model.

    Parameters
    ----------
    settings : Settings
        The study and the options.

    Returns
    -------
    list of Path
        ``--statmaps`` and its ``fitlins`` and ``node-*`` folders; empty without that
        option.

    Raises
    ------
    InputError
        If ``--statmaps`` is the output folder.
    """
    if settings.statmaps is None:
        return []
    if settings.statmaps.resolve() == settings.output_dir.resolve():
        cause = "--statmaps is also the output folder, so our own maps would be read back"
        raise InputError(settings.statmaps, cause, "Write the outputs somewhere else.")
    roots = [settings.statmaps]
    # The list grows as it is read, so that nested folders are searched too.
    for root in roots:
        names = list_folder(root).other_folders
        roots += [root / name for name in names if name == "fitlins" or name.startswith("node-")]
    return [root for root in roots if root.resolve() != settings.output_dir.resolve()]


def statmap_participants(settings: Settings) -> set[str]:
    """Return the labels of the people who have a folder or a map under ``--statmaps``."""
    labels: set[str] = set()
    for root in statmap_roots(settings):
        listing = list_folder(root)
        loose = (re.match(r"sub-([A-Za-z0-9+]+)_.*_statmap\.", name) for name in listing.files)
        labels |= {*listing.participants, *(match[1] for match in loose if match)}
    return labels


def index_statmaps(settings: Settings, label: str) -> list[File]:
    """Index a person's t and z maps.

    Parameters
    ----------
    settings : Settings
        The study and the options.
    label : str
        The person, without "sub-".

    Returns
    -------
    list of File
        The maps, with the entities that a model's higher levels dropped filled in. The z
        map of an F test has no sign, so it is left out.
    """
    maps = []
    for root in statmap_roots(settings):
        for file in select(index_participant(root, label), suffix="statmap", extension=_EXTENSIONS):
            is_for_viewing = (file.get("desc") or "").startswith(RESAMPLED)
            if file.get("sub") and file.get("contrast") and not is_for_viewing:
                maps.append(file)
    unsigned = set(map(_identity, select(maps, stat=("F", "f"))))
    maps = select(maps, stat=("t", "z"))
    maps = [file for file in maps if file.has(stat="t") or _identity(file) not in unsigned]
    return [_completed(file, maps, settings) for file in maps]


def group_statmaps(maps: Sequence[File], selection: Selection) -> list[Scan]:
    """Group the selected maps into one scan for each contrast and run.

    Parameters
    ----------
    maps : sequence of File
        From `index_statmaps`.
    selection : Selection
        The user's filters.

    Returns
    -------
    list of Scan
        A map that combines several runs replaces theirs.
    """
    maps = [file for file in maps if selection.wants_map(file)]
    scans: dict[tuple[str, ...], Scan] = {}
    for file in maps:
        if not any(_supersedes(other, file) for other in maps):
            scan = scans.setdefault(_identity(file), Scan(file.entities["task"], is_map=True))
            scan.add(file, None if file.get("space") else _assumed_space(file, selection.settings))
    return [scans[key] for key in sorted(scans)]


def build_statmap(scan: Scan, form: Form, derived: Sequence[File]) -> StatMap:
    """Build the record of one finished map, preferring t to z.

    Parameters
    ----------
    scan : Scan
        The map in all its forms.
    form : Form
        The space in which to analyse it.
    derived : sequence of File
        The person's fMRIPrep output, which holds any transform that it needs.

    Returns
    -------
    StatMap
        The first fault that is found becomes its ``problem``.
    """
    first = scan.files[0]
    statmap = StatMap(
        subject=first.entities["sub"],
        session=scan.session,
        task=scan.task,
        space=form.space,
        name=first.name(_NAME),
        contrast=_contrast_label(first),
        stat="t" if select(scan.files, stat="t") else "z",
    )
    try:
        if not scan.forms:
            raise unnamed_space(first)
        files = scan.files_in(form, f"{statmap.name}_contrast-{statmap.contrast}")
        files = select(files, stat="t") or files
        fewest = min(map(_run_level_signs, files))
        files = as_one_image([file for file in files if _run_level_signs(file) == fewest])
        assumed = f"{files[0].path.name} names no space, and is taken to be in {form.space}."
        return replace(
            statmap,
            stat="t" if files[0].get("stat") == "t" else "z",
            paths=tuple(file.path for file in files),
            transform=scan.transform(form.space, first, derived),
            warnings=() if files[0].get("space") else (assumed,),
        )
    except InputError as error:
        return replace(statmap, problem=str(error))


def unnamed_space(file: File) -> InputError:
    """Make the error for a map whose space is unknown."""
    remedy = "Say which it is in with one --space, or add space-... to the name."
    return InputError(file.path, "its name gives no space", remedy)


def _contrast_label(file: File) -> str:
    """Turn a contrast's name into a BIDS label, in camel case."""
    first, *others = re.findall(r"[A-Za-z0-9]+", file.entities["contrast"]) or ["contrast"]
    return first + "".join(word[0].upper() + word[1:] for word in others)


def _identity(file: File) -> tuple[str, ...]:
    """Return what the files of one map share across spaces and statistics."""
    return (*file.key(_NAME), _contrast_label(file))


def _run_level_signs(file: File) -> tuple[bool, bool, bool]:
    """Look for three signs that a map comes from a run-level node, the surest first.

    Users name FitLins' nodes as they like. But only that level has single runs, or maps of the
    model's fit that name no contrast, and only it writes its design beside them.
    """
    names = list_folder(file.path.parent).files
    maps = [name for name in names if "_statmap." in name]
    return (
        any("_run-" in name or "contrast-" not in name for name in maps),
        any(name.endswith("_design.tsv") for name in names),
        any(part.lower().startswith(("node-run", "level-run")) for part in file.path.parts[-5:]),
    )


def _completed(file: File, maps: Sequence[File], settings: Settings) -> File:
    """Restore the entities that a model's higher level dropped, if all its inputs agree."""
    entities = dict(file.entities)
    query = {key: file.get(key) for key in (*_NAME, "contrast") if file.get(key)}
    inputs = select(maps, **query)
    for entity in ("task", "ses", "space"):
        sources: Sequence[File] = inputs
        if entity == "task" and not any(other.get("task") for other in inputs):
            sources = maps
        elif entity == "space":
            sources = select(inputs, extension=file.extension)
        values = {other.entities[entity] for other in sources if other.get(entity)}
        if len(values) == 1:
            entities.setdefault(entity, values.pop())
    if not any(other.get("task") for other in maps) and len(settings.tasks) == 1:
        entities["task"] = settings.tasks[0]
    entities.setdefault("task", _UNNAMED_TASK)
    return replace(file, entities=entities)


def _supersedes(combined: File, file: File) -> bool:
    """Tell whether a map replaces another: its own runs, or a map across sessions."""
    shared = ("task", "contrast", "desc")
    if combined.key(shared) != file.key(shared):
        return False
    fewer = _run_entities(combined)
    more = _run_entities(file)
    if combined.get("ses") and not file.get("ses"):
        return fewer == more
    return fewer < more and combined.get("ses") in (None, file.get("ses"))


def _run_entities(file: File) -> set[tuple[str, str | None]]:
    return {(key, file.get(key)) for key in RUN_ENTITIES if file.get(key)}


def _assumed_space(file: File, settings: Settings) -> str | None:
    """Return the space that FitLins recorded, or the only ``--space``; CIFTI is fsLR."""
    if file.extension == ".dscalar.nii":
        return "fsLR"
    for root in statmap_roots(settings):
        value: object = read_description(root)
        for key in ("PipelineDescription", "Parameters", "space"):
            value = value.get(key) if isinstance(value, dict) else None
        if isinstance(value, str) and value:
            return value
    return parse_space(settings.spaces[0]).space if len(settings.spaces) == 1 else None
