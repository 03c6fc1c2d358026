"""Place one person's LIs and curves in the reference cohort that ``--reference`` names."""

from typing import Any

import pandas as pd

from bids_lateral.analysis.group.common import MAIN_MEASURES, group_measure
from bids_lateral.analysis.group.reference import matching_map, place_curves, place_indices
from bids_lateral.analysis.group.strata import Stratum
from bids_lateral.outputs.group.people import read_curves
from bids_lateral.outputs.group.reference import Placement, read_reference, write_placement
from bids_lateral.outputs.participant import read_participant
from bids_lateral.settings import Settings


def place_participant(settings: Settings, subject: str) -> list[str]:
    """Compare each of a person's maps with the matching map of the reference, and write the tables.

    Parameters
    ----------
    settings : Settings
        The output folder and the reference's file. Without a reference, nothing is done.
    subject : str
        The person's label, without ``sub-``.

    Returns
    -------
    list of str
        Why each unmatched map was not placed. That the reference has no rest at all, or no task, is
        stored but not returned, as long as some other map was placed.
    """
    if settings.reference is None:
        return []
    reference = read_reference(settings.reference)
    outputs = read_participant(settings.output_dir, subject)
    rows: list[dict[str, Any]] = []
    curves: list[pd.DataFrame] = []
    # For each refusal, whether the reference has that measure at all.
    refusals: dict[str, bool] = {}
    for analysis in outputs.analyses:
        for record in analysis.maps:
            measure = group_measure(record.measure)
            if measure not in MAIN_MEASURES:
                continue
            match = matching_map(reference, Stratum.of(analysis, record), measure)
            if isinstance(match, str):
                session = f" ses-{analysis.session}" if analysis.session else ""
                name = f"sub-{subject}{session} {Stratum.of(analysis, record).stem}"
                refusal = f"{name} is not placed in {settings.reference.name}: {match}"
                refusals[refusal] = any(item.measure == measure for item in reference)
                continue
            rows += place_indices(outputs.rows_of([analysis]), record, match)
            labels = {"participant_id": f"sub-{subject}", "session": analysis.session}
            placed = place_curves(read_curves(settings.output_dir, record), match)
            curves += [curve.assign(**labels, measure=record.measure) for curve in placed]

    placement = Placement(pd.DataFrame(rows), pd.concat(curves or [pd.DataFrame()]), list(refusals))
    write_placement(settings.output_dir, subject, placement, settings.reference.name)
    return [refusal for refusal, is_fault in refusals.items() if is_fault or not rows]
