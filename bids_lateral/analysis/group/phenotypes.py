"""Read and check the columns of participants.tsv and phenotype/ that the options name."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.phenotype import read_people
from bids_lateral.inputs.standard import read_standard
from bids_lateral.inputs.tables import listed
from bids_lateral.methods.group.samples import right_handed
from bids_lateral.settings import Settings

RIGHT, NOT_RIGHT = "right", "not right"
# Each cohort has its own running maps, so a column such as age must not pass for one.
_MAX_COHORTS = 30
_HAND_LABELS = {
    **dict.fromkeys(("r", "rh", "right", "dextral"), RIGHT),
    **dict.fromkeys(("l", "lh", "left", "sinistral", "nonright", "notright"), NOT_RIGHT),
    **dict.fromkeys(("a", "ambi", "ambidextrous", "ambidexterous", "ambidextral"), NOT_RIGHT),
    **dict.fromkeys(("b", "both", "bilateral", "m", "mixed", "lr", "rl"), NOT_RIGHT),
}
_NUMBER_LIKE = re.compile(r"[-+−]?[\d.,]+(?:e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Phenotypes:
    """What is known of the selected people, with outputs or without, indexed by ``sub-<label>``.

    Attributes
    ----------
    cohort : Series
        Each person's cohort. The series has no name if no cohort column was given.
    handedness : Series
        ``right`` or ``not right``.
    hand_predictor : Series
        The handedness score if there is one, and otherwise 1 for right and 0 for not.
    covariates, behaviours : DataFrame
        One column for each that was named.
    warnings : list of str
        What the user should know about these columns.
    standard : Series or None
        ``left``, ``right`` or ``bilateral`` by the centre's standard, if a column was named.
    """

    cohort: pd.Series
    handedness: pd.Series
    hand_predictor: pd.Series
    covariates: pd.DataFrame
    behaviours: pd.DataFrame
    warnings: list[str]
    standard: pd.Series | None = None

    def cohort_of(self, person: str) -> str | None:
        """Look up a person's cohort, which is None if they have none."""
        return None if pd.isna(self.cohort[person]) else self.cohort[person]


def read_phenotypes(settings: Settings, stored: Sequence[str]) -> Phenotypes:
    """Read and check every named column, and apply --participant-label and --subgroup.

    Parameters
    ----------
    settings : Settings
        The BIDS folder, the selection of people, and the group's options.
    stored : sequence of str
        The labels, without ``sub-``, of the people who have outputs.

    Returns
    -------
    Phenotypes
        The columns, for the selected people.

    Raises
    ------
    InputError
        If a column is absent, empty or cannot be understood.
    """
    group = settings.group
    warnings: list[str] = []
    everyone = _everyone(settings.bids_dir, stored, warnings)
    with_outputs = [f"sub-{label}" for label in stored]

    def column(name: str | None, numeric: bool | None = False) -> pd.Series:
        """Read one column as text or as numbers, or with ``numeric`` None as whichever it is."""
        if name is None:
            return pd.Series(index=everyone, dtype=float)
        table = read_people(settings.bids_dir, [name], [name] if numeric else [], stored)
        warnings.extend(table.attrs["warnings"])
        known = table[name].dropna()
        if known.index.intersection(with_outputs).empty:
            cause = f"the column '{name}' has no value for anyone with outputs"
            remedy = "Check the column and the participant_id beside it."
            raise InputError(settings.bids_dir, cause, remedy)
        if numeric is None:
            # Mostly numbers must be all numbers, or a typo would turn them into categories.
            n_numbers = sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in known)
            if n_numbers > len(known) / 2:
                return column(name, numeric=True)
        return table[name].reindex(everyone)

    hands, predictor = _handedness(column(group.handedness_column, None))
    chosen = pd.Series(True, everyone)
    if settings.participants:
        chosen &= everyone.isin([f"sub-{label}" for label in settings.participants])
    for condition in group.subgroup:
        name, values = _parse_condition(condition)
        readings = [column(name)]
        if _folded(name) == _folded(group.handedness_column or ""):
            readings.append(hands)
        chosen &= _meets(condition, values, readings)

    people = everyone[chosen]
    covariates = pd.DataFrame(
        {name: column(name, numeric=None)[people] for name in group.covariates}, people
    )
    behaviours = pd.DataFrame(
        {name: column(name, numeric=True)[people] for name in group.behaviours}, people
    )
    cohort = column(group.cohort_column)[people].astype(object)
    warnings += _check_cohorts(cohort, group.cohort_column)
    named = {group.cohort_column: cohort, group.handedness_column: hands[people]}
    standard = None
    if group.standard_column:
        sides = read_standard(settings.bids_dir, group.standard_column, stored)
        warnings += sides.attrs["warnings"]
        standard = named[group.standard_column] = sides.reindex(people)
    for title, values in [*named.items(), *covariates.items(), *behaviours.items()]:
        lacking = values.index[values.isna()].intersection(with_outputs)
        if title and len(lacking):
            warnings.append(f"{listed(lacking)}: no '{title}', so left out wherever it is needed.")
    return Phenotypes(
        cohort=cohort,
        handedness=hands[people],
        hand_predictor=predictor[people],
        covariates=covariates,
        behaviours=behaviours,
        warnings=list(dict.fromkeys(warnings)),
        standard=standard,
    )


def subgroup_label(conditions: Sequence[str]) -> str | None:
    """Name the folder of a subgroup's results.

    Parameters
    ----------
    conditions : sequence of str
        The values of --subgroup, each as ``COLUMN=VALUE[,VALUE]``.

    Returns
    -------
    str or None
        A safe label, or None without conditions. If it cannot spell the conditions out, it ends in
        a hash that keeps it unique.
    """
    if not conditions:
        return None
    parsed = sorted(
        (_folded(name), sorted(set(values))) for name, values in map(_parse_condition, conditions)
    )
    label = "_".join(f"{name}-{'+'.join(values)}" for name, values in parsed)
    is_plain = all(
        re.fullmatch(r"[a-z0-9_]+", name) and all(re.fullmatch(r"[a-z0-9]+", v) for v in values)
        for name, values in parsed
    )
    if is_plain and len(label) <= 60:
        return label
    digest = hashlib.sha256(ascii(parsed).encode()).hexdigest()[:8]
    return f"{re.sub(r'[^a-z0-9+_-]', '', label)[:50]}-{digest}"


def _everyone(bids_dir: Path, stored: Sequence[str], warnings: list[str]) -> pd.Index:
    """List everyone who has outputs, a folder of raw data, or a row of participants.tsv."""
    people = {f"sub-{label}" for label in stored}
    people |= {path.name for path in bids_dir.glob("sub-*") if path.is_dir()}
    if (bids_dir / "participants.tsv").exists():
        try:
            people |= set(read_people(bids_dir, ["participant_id"], participants=stored).index)
        except InputError as error:
            warnings.append(f"People without outputs may go unlisted. {error}")
    return pd.Index(sorted(people))


def _handedness(column: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Convert a column of words or quotients to right or not right, and to a numeric predictor."""
    known = column.dropna()
    source = f"--handedness-column {column.name}"
    remedy = "Write right, left or ambidextrous, or a quotient from -100 to 100 (or -1 to 1)."
    if not pd.api.types.is_numeric_dtype(column):
        hands = known.map(_hand_of_word)
        unknown = sorted(set(known[hands.isna()]))
        if unknown:
            raise InputError(source, f"{listed(unknown)} is no handedness that is known", remedy)
        predictor = (hands == RIGHT).astype(float)
        return hands.reindex(column.index), predictor.reindex(column.index)

    if known.empty:
        return column.astype(object), column
    is_right = right_handed(known.to_numpy(float))
    if is_right is None:
        cause = f"values from {known.min():g} to {known.max():g} do not say who is right-handed"
        raise InputError(source, cause, remedy)
    hands = pd.Series([RIGHT if right else NOT_RIGHT for right in is_right], known.index, object)
    return hands.reindex(column.index), column


def _hand_of_word(word: str) -> str | None:
    """Look up a word such as "Right-handed", ignoring case, punctuation and "handed"."""
    return _HAND_LABELS.get(re.sub(r"[\W_]|hand(ed|er)?", "", word.lower()))


def _parse_condition(condition: str) -> tuple[str, list[str]]:
    """Split ``COLUMN=VALUE[,VALUE]`` into the column and its normalised values."""
    name, _, given = condition.partition("=")
    values = [_folded(value) for value in given.split(",")]
    if not name.strip() or not all(values):
        cause = "this is not COLUMN=VALUE[,VALUE]"
        raise InputError(f"--subgroup {condition}", cause, "Write, say, cohort=control.")
    return name.strip(), values


def _meets(condition: str, values: Sequence[str], readings: Sequence[pd.Series]) -> pd.Series:
    """Mark the people who have one of the values, in any reading of the column."""
    table = pd.concat(readings, axis=1).map(_folded, na_action="ignore")
    present = {cell for cell in table.to_numpy().ravel() if isinstance(cell, str)}
    absent = [value for value in values if value not in present]
    if absent:
        remedy = f"The column holds: {listed(sorted(present), 20)}."
        raise InputError(f"--subgroup {condition}", f"nobody has {listed(absent)}", remedy)
    return table.isin(values).any(axis=1)


def _folded(text: str) -> str:
    """Normalise text for matching: case, spacing and a spreadsheet's trailing ".0" are ignored."""
    folded = " ".join(unicodedata.normalize("NFC", text).casefold().split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", folded)


def _check_cohorts(cohort: pd.Series, name: str | None) -> list[str]:
    """Refuse too many cohorts or near-identical names, and return any warning."""
    values = sorted(cohort.dropna().unique())
    source = f"--cohort-column {name}"
    if len(values) > _MAX_COHORTS:
        cause = f"it has {len(values)} different values, and at most {_MAX_COHORTS} are compared"
        raise InputError(source, cause, "Pass a continuous measure as --covariate.")
    folded = [_folded(value) for value in values]
    alike = [f"'{value}'" for value in values if folded.count(_folded(value)) > 1]
    if alike:
        cause = f"{listed(alike)} are nearly the same"
        raise InputError(source, cause, "Spell each cohort one way.")
    return [f"{source}: there is only one cohort, so none is compared."] if len(values) == 1 else []
