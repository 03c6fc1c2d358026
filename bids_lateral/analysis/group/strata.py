"""Which results may be pooled: those of one task, contrast, space and settings."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.inputs.names import entity_name
from bids_lateral.inputs.tables import listed

_NAMED_FILE = re.compile(r".+ \(([0-9a-f]{8,})\)", re.DOTALL)


@dataclass(frozen=True, order=True)
class Stratum:
    """Absent labels are empty, and the settings are JSON, so that strata sort and hash."""

    kind: str
    task: str
    contrast: str
    space: str
    settings_json: str

    @classmethod
    def of(cls, analysis: Analysis, record: MapRecord | None = None) -> "Stratum":
        settings = _by_content(analysis.settings)
        if record and analysis.kind == "task":
            settings.update(stat=record.stat, expression=record.expression)
        contrast = record.contrast if record else None
        labels = (analysis.task or "", contrast or "", analysis.space)
        return cls(analysis.kind, *labels, json.dumps(settings, sort_keys=True, ensure_ascii=False))

    @property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.settings_json)

    @property
    def choices(self) -> dict[str, Any]:
        """All that can keep two results of one task and contrast apart."""
        return self.settings | {"space": self.space}

    @property
    def stem(self) -> str:
        """Its name, but for the number that tells it from strata with other settings."""
        task = "seed" if self.kind == "seed" else f"task-{self.task}"
        name = f"{task}_{entity_name(contrast=self.contrast, space=self.space)}"
        return re.sub(r"[^A-Za-z0-9+_-]", "", name)


def _by_content(value: Any) -> Any:
    """Know a mask by its hash alone: a renamed copy is the same, and a name may name a person."""
    if isinstance(value, Mapping):
        return {key: _by_content(item) for key, item in value.items()}
    match = _NAMED_FILE.fullmatch(value) if isinstance(value, str) else None
    return f"sha256:{match[1]}" if match else value


def differences(own: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Each setting that differs, as "name is own, not other"."""

    def shown(value: Any) -> str:
        return "none" if value in (None, [], {}) else json.dumps(value, ensure_ascii=False)

    unlike = sorted(name for name in {*own, *other} if own.get(name) != other.get(name))
    return [f"{name} is {shown(own.get(name))}, not {shown(other.get(name))}" for name in unlike]


def name_strata(members: Mapping[Stratum, Collection[str]]) -> dict[Stratum, str]:
    """Unique names, task first; strata that differ only in settings are numbered by size."""
    alike = defaultdict(list)
    for stratum in _by_size(members):
        # Some file systems ignore case, and maps are named after their strata.
        alike[stratum.stem.lower()].append(stratum)
    names = {
        stratum: stratum.stem + (f"_variant-{number}" if len(strata) > 1 else "")
        for strata in alike.values()
        for number, stratum in enumerate(strata, 1)
    }
    kinds = ("task", "rest", "seed")
    return dict(sorted(names.items(), key=lambda item: (kinds.index(item[0].kind), item[1])))


def describe_splits(
    members: Mapping[Stratum, Collection[str]], names: Mapping[Stratum, str]
) -> dict[Stratum, str]:
    """For each stratum that a larger one of its task leaves out: who is in it, and why."""
    largest: dict[tuple[str, str, str], Stratum] = {}
    splits = {}
    for stratum in _by_size(members):
        main = largest.setdefault((stratum.kind, stratum.task, stratum.contrast), stratum)
        if stratum != main:
            unlike = "; ".join(differences(stratum.choices, main.choices))
            splits[stratum] = (
                f"{listed(sorted(members[stratum]))}: kept apart from {names[main]}, as "
                f"{names[stratum]}, because {unlike}."
            )
    return splits


def _by_size(members: Mapping[Stratum, Collection[str]]) -> list[Stratum]:
    return sorted(members, key=lambda stratum: (-len(members[stratum]), stratum))
