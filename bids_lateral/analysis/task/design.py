"""One task run's design and contrasts, from its events or from a BIDS Stats Model."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.runs import OpenRun
from bids_lateral.errors import InputError, UnusableDataError
from bids_lateral.inputs.design.contrasts import Contrast, run_weights
from bids_lateral.inputs.design.events import read_events
from bids_lateral.methods.task.design import (
    contrast_filter,
    design_matrix,
    event_responses,
    motion_collinearity,
)
from bids_lateral.methods.task.shifts import Responses
from bids_lateral.settings import Options

COLLINEARITY_LIMIT = 0.5


@dataclass(frozen=True)
class RunDesign:
    """One run's design matrix and contrasts.

    Attributes
    ----------
    matrix : pandas.DataFrame
        Volumes × regressors, indexed by the frame times in seconds.
    conditions : sequence of str
        The columns that come from the events.
    weights : dict of str to dict of str to float
        For each contrast that this run can give, its weights by column.
    responses : callable
        Gives the conditions' regressors at any times.
    events : pandas.DataFrame or None
        The events that were modelled. None under a BIDS Stats Model.
    """

    matrix: pd.DataFrame
    conditions: Sequence[str]
    weights: dict[str, dict[str, float]]
    responses: Responses
    events: pd.DataFrame | None = None


def run_design(
    analysis: Analysis,
    opened: OpenRun,
    regressors: pd.DataFrame,
    contrasts: Sequence[Contrast],
    options: Options,
) -> RunDesign:
    """Build one run's design matrix, and the weights of each contrast that it can give.

    Parameters
    ----------
    analysis : Analysis
        The record. A contrast that the run cannot give is left out with a warning in it.
    opened : OpenRun
        The run's events, frame times and censoring.
    regressors : pandas.DataFrame
        Its confounds, with a row for each volume.
    contrasts : sequence of Contrast
        The task's contrasts. A BIDS Stats Model brings its own.
    options : Options
        The model or the column of conditions, if the user gave one.

    Returns
    -------
    RunDesign
    """
    run = opened.run
    keep = opened.confounds.keep
    if run.events is None:
        raise InputError(run.bold[0], "it has no events", "Add its events.tsv.")
    if options.model:
        # pybids' modelling takes seconds to import.
        from bids_lateral.inputs.statsmodel.design import model_design
        from bids_lateral.inputs.statsmodel.model import read_model

        made = model_design(read_model(options.model), run, opened.times)
        analysis.warn(*made.warnings)
        design = RunDesign(made.matrix(keep), made.conditions, made.weights, made.task_regressors)
        lacking = made.lacking
    else:
        implicit = contrasts[0].implicit if contrasts else None
        events = read_events(run.events, opened.record.seconds, options.condition_column, implicit)
        analysis.warn(*events.warnings)
        weights, lacking = run_weights(contrasts, events)
        matrix = design_matrix(opened.times, events.table, regressors, keep)
        design = RunDesign(
            matrix, events.conditions, weights, event_responses(events.table), events.table
        )

    faults = [UnusableDataError(why, "Check the run's events file.") for why in lacking.values()]
    for name, weights_of in list(design.weights.items()):
        try:
            contrast_filter(design.matrix, weights_of)
        except UnusableDataError as error:
            del design.weights[name]
            faults.append(error)
    if not design.weights:
        raise faults[0]
    analysis.warn(*(f"{run.events}: {fault}" for fault in faults))
    design.matrix.attrs["Conditions"] = list(design.conditions)
    _check_collinearity(analysis, opened, design)
    return design


def _check_collinearity(analysis: Analysis, opened: OpenRun, design: RunDesign) -> None:
    """Record how much of each contrast the motion regressors explain, and warn if it is much."""
    record = opened.record
    others = design.matrix.columns.difference(design.conditions)
    motion = [name for name in others if name.startswith(("trans_", "rot_"))]
    if not motion:
        return
    for name, weights in design.weights.items():
        share = motion_collinearity(design.matrix, weights, motion)
        record.motion_collinearity[name] = share
        if share > COLLINEARITY_LIMIT:
            analysis.warn(
                f"{record.name}: motion explains {share:.0%} of the contrast {name}, so the motion "
                "regressors cost much signal. Compare with --task-confounds scrub."
            )
