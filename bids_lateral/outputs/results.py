"""Writing an analysis's result as named files."""

import re

from bids_lateral.analysis.results import Result
from bids_lateral.analysis.seed.measurements import SeedMap, SeedResult
from bids_lateral.inputs.names import COMBINED
from bids_lateral.outputs.folder import TABLES, AnalysisFolder

_COMBINED = ", with the runs combined by fixed effects."
_AVERAGED = ", averaged over edge densities and runs."
_MEANINGS = {
    "t": f"The contrast's t statistic{_COMBINED}",
    "z": f"The t statistic as a z score{_COMBINED}",
    "effect": f"The contrast's estimate{_COMBINED}",
    "variance": f"The variance of the estimate{_COMBINED}",
    COMBINED: "The weighted sum of the language tasks' maps, on their scale.",
    "fchc": f"Within minus across: the hemispheric contrast of connectivity{_AVERAGED}",
    "within": f"The share of same-side targets that a location is connected to{_AVERAGED}",
    "across": f"The share of other-side targets that a location is connected to{_AVERAGED}",
}


def write_maps(folder: AnalysisFolder, result: Result) -> None:
    """Write a result's maps, its regions, and its runs' tables.

    Parameters
    ----------
    folder : AnalysisFolder
        The analysis's scratch folder, whose record gains the files.
    result : Result
        The fitted maps.
    """
    analysis, geometry = result.record, result.geometry
    for run in analysis.runs:
        entities = run.name.partition("_")[2]
        for role, table in result.run_tables.get(run.name, {}).items():
            name = f"sub-{folder.subject}_{entities}_space-{analysis.space}_{role}"
            run.files[role] = folder.write_table(name, table, *TABLES[role])
    folder.write_regions(geometry, result.regions)
    if result.mean_bold is not None:
        meaning = "The mean over time and runs, at the locations that were analysed."
        mean = folder.write_map(folder.name("boldmean"), geometry, result.mean_bold, meaning)
        analysis.roles["mean_bold"] = mean
    suffix = "boldmap" if analysis.kind == "rest" else "statmap"
    for item in result.maps:
        record = item.record
        model = {"Contrast": record.expression, "DegreesOfFreedom": item.dof} if item.dof else {}
        for stat, values in item.values.items():
            meaning = "The finished map that was measured."
            if record.measure == COMBINED or result.mean_bold is not None:
                meaning = _MEANINGS[COMBINED if record.measure == COMBINED else stat]
            name = folder.name(suffix, contrast=record.contrast, stat=stat)
            file = folder.write_map(name, geometry, values, meaning, **model)
            record.files["map" if stat == record.stat else stat] = file


def write_indices(folder: AnalysisFolder, result: Result) -> None:
    """Write a result's rows of the laterality table, and its curves, area means and checks.

    Parameters
    ----------
    folder : AnalysisFolder
        The analysis's scratch folder, whose record gains the files.
    result : Result
        Maps that have been through `measure_maps`.
    """
    folder.add_rows(result.rows)
    for item in result.maps:
        record = item.record
        entities = {"contrast": record.contrast} if record.contrast else {"stat": record.stat}
        folder.write_map_tables(record, item.tables, **entities)


def write_seeds(folder: AnalysisFolder, result: SeedResult) -> None:
    """Write a seed analysis's table, regions and maps.

    Parameters
    ----------
    folder : AnalysisFolder
        The analysis's scratch folder, whose record gains the files.
    result : SeedResult
        The seeds' maps and tests.
    """
    analysis = folder.analysis
    table = result.table.assign(participant_id=f"sub-{folder.subject}")
    name = folder.name("connectivity")
    analysis.roles["connectivity"] = folder.write_table(name, table, *TABLES["connectivity"])
    masks = {region.name: region.mask for region in result.regions}
    analysis.roles["seed_regions"] = folder.write_bitmask(
        "seeds", result.geometry, masks, Regions=analysis.details["seed_regions"]
    )
    taken: set[str] = set()
    for item in result.maps:
        entry = item.entry
        caveat = " The seed was defined in these data, so the map tests nothing."
        file = folder.write_map(
            _seed_map_name(folder, item, taken),
            result.geometry,
            item.z,
            "Partial correlation with the seed given the global mean, as Fisher's z, standardised "
            f"by the Gaussian fitted to its histogram.{caveat if entry['descriptive'] else ''}",
            Seed=entry["seed"],
            SeedSource=entry["seed_source"],
            Condition=entry["condition"],
            Descriptive=entry["descriptive"],
            NullMean=entry["null_mean"],
            NullSD=entry["null_sd"],
        )
        analysis.details.setdefault("seed_maps", []).append(entry | {"file": file})


def _seed_map_name(folder: AnalysisFolder, item: SeedMap, taken: set[str]) -> str:
    """Name a seed's map. A trial type is free text, and two may reduce to the same label."""
    label = re.sub(r"[^A-Za-z0-9]", "", item.trial_type or "")[:40]
    number = 0 if label or item.trial_type is None else 1
    while True:
        entities = {"seed": item.entry["seed"], "condition": f"{label}{number or ''}", "stat": "z"}
        name = folder.name("boldmap", item.task, **entities)
        if name.lower() not in taken:
            taken.add(name.lower())
            return name
        number += 1
