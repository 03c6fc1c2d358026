"""Decide which results may be pooled: those of one task, contrast, space and settings."""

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
    """A set of results that were made in the same way, and so may be pooled.

    Attributes
    ----------
    kind : str
        ``task``, ``rest`` or ``seed``.
    task, contrast, space : str
        The labels, which are empty where they do not apply.
    settings_json : str
        The settings that affect the results. They are held as JSON so that strata sort and hash.
    """

    kind: str
    task: str
    contrast: str
    space: str
    settings_json: str

    @classmethod
    def of(cls, analysis: Analysis, record: MapRecord | None = None) -> "Stratum":
        """Find the stratum of an analysis, or of one of its maps."""
        settings = _by_content(analysis.settings)
        if record and analysis.kind == "task":
            settings.update(stat=record.stat, expression=record.expression)
        contrast = record.contrast if record else None
        settings_json = json.dumps(settings, sort_keys=True, ensure_ascii=False)
        return cls(
            analysis.kind, analysis.task or "", contrast or "", analysis.space, settings_json
        )

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that affect the results."""
        return json.loads(self.settings_json)

    @property
    def choices(self) -> dict[str, Any]:
        """The settings and the space: all that can separate results of one task and contrast."""
        return self.settings | {"space": self.space}

    @property
    def stem(self) -> str:
        """The stratum's name, without the number that tells it from those with other settings."""
        task = "seed" if self.kind == "seed" else f"task-{self.task}"
        name = f"{task}_{entity_name(contrast=self.contrast, space=self.space)}"
        return re.sub(r"[^A-Za-z0-9+_-]", "", name)


def _by_content(value: Any) -> Any:
    """Replace each file's name in the settings by the hash of its contents.

    A renamed copy of a mask is the same mask, and a file's name may identify a person.
    """
    if isinstance(value, Mapping):
        return {key: _by_content(item) for key, item in value.items()}
    match = _NAMED_FILE.fullmatch(value) if isinstance(value, str) else None
    return f"sha256:{match[1]}" if match else value


def differences(own: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Describe each setting that differs between two sets, as "name is own, not other"."""

    def shown(value: Any) -> str:
        return "none" if value in (None, [], {}) else json.dumps(value, ensure_ascii=False)

    unlike = sorted(name for name in {*own, *other} if own.get(name) != other.get(name))
    return [f"{name} is {shown(own.get(name))}, not {shown(other.get(name))}" for name in unlike]


def name_strata(members: Mapping[Stratum, Collection[str]]) -> dict[Stratum, str]:
    """Give each stratum a unique name.

    Parameters
    ----------
    members : mapping of Stratum to collection of str
        The people in each.

    Returns
    -------
    dict of Stratum to str
        The names, in the order task, rest, seed. Strata that differ only in their settings are
        numbered as variants, from the largest.
    """
    alike = defaultdict(list)
    for stratum in _by_size(members):
        # Some file systems ignore case, and maps are named after their strata.
        alike[stratum.stem.lower()].append(stratum)
    names = {}
    for strata in alike.values():
        for number, stratum in enumerate(strata, 1):
            suffix = f"_variant-{number}" if len(strata) > 1 else ""
            names[stratum] = stratum.stem + suffix
    kinds = ("task", "rest", "seed")
    return dict(sorted(names.items(), key=lambda item: (kinds.index(item[0].kind), item[1])))


def describe_splits(
    members: Mapping[Stratum, Collection[str]], names: Mapping[Stratum, str]
) -> dict[Stratum, str]:
    """Explain why some people are not pooled with the largest stratum of their task and contrast.

    Parameters
    ----------
    members : mapping of Stratum to collection of str
        The people in each stratum.
    names : mapping of Stratum to str
        The result of `name_strata`.

    Returns
    -------
    dict of Stratum to str
        For each smaller stratum, a sentence that names its people and the settings that differ.
    """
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
