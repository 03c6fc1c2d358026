"""Select scans by ``--session-label``, ``--task-id`` and ``--bids-filter-file``."""

from dataclasses import dataclass
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.index import File, comparable
from bids_lateral.inputs.tables import listed, read_json
from bids_lateral.settings import Settings

LONG_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
}
_ENTITIES = (*LONG_NAMES.values(), "task", "run", "echo", "part", "chunk", "space", "cohort")
# fMRIPrep's filter files describe raw files with these; they cannot narrow preprocessed runs.
_IGNORED = ("datatype", "suffix", "extension")
_OTHER_QUERIES = ("t1w", "t2w", "flair", "fmap", "sbref", "roi", "dwi", "pet", "asl")
_ANY = "*"
# How fMRIPrep writes pybids' special queries into its own configuration files.
_QUERIES = {
    "<Query.NONE: 1>": (None,),
    "<Query.ANY: 2>": (_ANY,),
    "<Query.REQUIRED: 2>": (_ANY,),
    "<Query.OPTIONAL: 3>": (None, _ANY),
}
_EXAMPLE = 'Write it like {"bold": {"session": "1", "run": [1, 2], "acquisition": null}}.'


@dataclass(frozen=True)
class Selection:
    """The user's choice of scans.

    Attributes
    ----------
    settings : Settings
        Gives the sessions and tasks.
    filters : dict of str to set
        From the filter file, the values allowed for each entity. None allows its absence.
    """

    settings: Settings
    filters: dict[str, set[str | None]]

    @classmethod
    def of(cls, settings: Settings) -> "Selection":
        """Build the selection that the settings ask for, reading any filter file."""
        path = settings.bids_filter_file
        return cls(settings, _read_filters(path) if path else {})

    def wants_run(self, file: File) -> bool:
        """Tell whether a BOLD series is selected."""
        task = file.get("task") or ""
        # Finished maps stand in for all task runs, and --task-id never selects among resting ones.
        is_wanted_task = not self.settings.statmaps and self._has_task(task)
        if not (is_wanted_task or self.settings.is_steady(task)):
            return False
        # Combining echoes drops the echo and part that a filter on the raw files names.
        entities = [e for e in self.filters if file.get(e) or e not in ("echo", "part")]
        return self._has_session(file) and self._passes(file, entities)

    def wants_map(self, file: File) -> bool:
        """Tell whether a finished map is selected."""
        # A model drops the entities that it combines over, so only those left are compared.
        entities = [entity for entity in self.filters if file.get(entity)]
        has_task = self._has_task(file.get("task") or "")
        return has_task and self._has_session(file) and self._passes(file, entities)

    def _has_task(self, task: str) -> bool:
        tasks = [label.removeprefix("task-") for label in self.settings.tasks]
        return not tasks or task in tasks

    def _has_session(self, file: File) -> bool:
        sessions = [label.removeprefix("ses-") for label in self.settings.sessions]
        return not sessions or file.get("ses") in sessions

    def _passes(self, file: File, entities: list[str]) -> bool:
        # Not a pybids query, since the entities to compare depend on the file.
        return all(
            file.get(entity) in self.filters[entity]
            or (_ANY in self.filters[entity] and file.get(entity))
            for entity in entities
        )


def _read_filters(path: Path) -> dict[str, set[str | None]]:
    """Read the ``bold`` entry of a filter file in fMRIPrep's format."""
    queries = {name.lower(): query for name, query in read_json(path).items()}
    unknown = sorted(queries.keys() - {"bold", *_OTHER_QUERIES})
    if unknown:
        raise InputError(path, f"'{unknown[0]}' is not a kind of scan", _EXAMPLE)
    query = queries.get("bold", {})
    if not isinstance(query, dict):
        raise InputError(path, "'bold' does not hold entities and their values", _EXAMPLE)
    filters = {}
    for name, values in query.items():
        entity = LONG_NAMES.get(name.lower(), name.lower())
        if entity in _ENTITIES:
            filters[entity] = _allowed(entity, values, path)
        elif entity not in _IGNORED:
            known = listed(sorted({*LONG_NAMES, *_ENTITIES} - {*LONG_NAMES.values()}), 20)
            raise InputError(path, f"runs cannot be filtered by '{name}'", f"Use any of: {known}.")
    return filters


def _allowed(entity: str, values: object, path: Path) -> set[str | None]:
    """Convert one entity's JSON value, or list of values, to the set that it allows."""
    allowed: set[str | None] = set()
    given = values if isinstance(values, list) else [values]
    for value in given:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if value is None:
            allowed.add(None)
        elif isinstance(value, bool) or not isinstance(value, str | int):
            raise InputError(path, f"{value!r:.40} is not a value of {entity}", _EXAMPLE)
        else:
            text = str(value).strip().removeprefix(f"{entity}-")
            allowed.update(_QUERIES.get(text, (comparable(entity, text),)))
    return allowed
