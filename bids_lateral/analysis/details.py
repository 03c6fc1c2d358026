"""The fields of an analysis's record that only some kinds of analysis fill in.

They are typed dictionaries, because they are stored as JSON objects with these very keys.
"""

from typing import NotRequired, TypedDict


class SeedRegionEntry(TypedDict):
    """One seed or target of a seed analysis."""

    name: str
    # "localiser", "atlas" or "connectivity".
    source: str
    # The data set that defined it, in which it must not be tested.
    defined_in: str | None
    n_left: int
    n_right: int
    mm3: float
    # Why it is empty, or comes from the atlas.
    reason: str | None


class SeedMapEntry(TypedDict):
    """One seed's standardised connectivity map in one condition."""

    seed: str
    seed_source: str
    # The data set: "steady" or "blocks".
    data: str
    condition: str
    is_rest: bool
    # Whether the seed was defined in the same data, so that the map tests nothing.
    descriptive: bool
    # The Gaussian that was fitted to the histogram of Fisher's z.
    null_mean: float
    null_sd: float
    # The map's path within the output folder, once it has been written.
    file: NotRequired[str]


class LocaliserEntry(TypedDict):
    """One task map that localised the seeds."""

    session: str | None
    task: str
    contrast: str | None


class Details(TypedDict, total=False):
    """What an analysis records about itself. A key is absent where it does not apply."""

    # Task and rest: how the intervals were resampled.
    resamples: int
    random_seed: int
    # The file names of the lesion masks that were applied.
    lesions: list[str]
    # The regions of --regions, which never decide a verdict.
    shown_only: list[str]
    # The name of each bit of the stored map of regions.
    region_bits: list[str]

    # Tasks: the contrast that counts towards the summary, or None if it is not known.
    leading: str | None
    # Why the task is, or is not, taken as language.
    language_ground: str
    # By contrast, the t or z at which the clusters were listed.
    cluster_threshold: dict[str | None, float]
    # Finished maps: the names of all their contrasts.
    contrasts: list[str]
    # Panels: each task's share of the combined map.
    weights: dict[str | None, float]

    # Seeds: why nothing was computed. It is no failure.
    skipped: str
    # In the order of the bits of the stored map of seeds.
    seed_regions: list[SeedRegionEntry]
    seed_maps: list[SeedMapEntry]
    localisers: list[LocaliserEntry]
