"""Work out when each volume was acquired.

The timing comes from JSON sidecars, because image headers often hold 0, 1 or milliseconds.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_lateral.errors import InputError
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import read_json

# Sparse designs reach about 20 s; the fastest whole-brain sequences take about 100 ms.
SHORTEST_TR = 0.02
LONGEST_TR = 60.0
_IN_SECONDS = "BIDS gives times in seconds: correct the sidecar."

# Each key's value, and the sidecar that gave it.
_Metadata = Mapping[str, tuple[Any, Path]]


def frame_times(run: Run, n_volumes: int) -> np.ndarray:
    """Compute the time of each volume, on the same clock as the events.

    Parameters
    ----------
    run : Run
        A run with its timing filled in.
    n_volumes : int
        The number of volumes.

    Returns
    -------
    ndarray of shape (n_volumes,)
        The times in seconds: each volume's start plus ``StartTime`` or, without that, the middle
        of its acquisition.
    """
    if run.repetition_time is None:
        raise _no_repetition_time(run)
    offset = run.start_time
    if offset is None:
        offset = (run.repetition_time - (run.delay_time or 0.0)) / 2
    if run.volume_timing is None:
        return offset + run.repetition_time * np.arange(n_volumes)
    if len(run.volume_timing) != n_volumes:
        cause = f"VolumeTiming lists {len(run.volume_timing)} volumes, the image has {n_volumes}"
        raise InputError(run.name, cause, "Give one time for each volume in the sidecar.")
    return offset + np.array(run.volume_timing)


def with_timing(run: Run, derived: Sequence[Path], raw: Sequence[Path], is_task: bool) -> Run:
    """Fill in a run's timing from its sidecars.

    Parameters
    ----------
    run : Run
        The run.
    derived : sequence of Path
        The preprocessed image's sidecars, from general to specific. They take precedence.
    raw : sequence of Path
        The raw image's sidecars, from general to specific.
    is_task : bool
        Whether to warn about ``StartTime``, which matters only for a run with events.

    Returns
    -------
    Run
        A copy with ``repetition_time``, ``start_time``, ``delay_time`` and ``volume_timing``, in
        seconds.
    """
    own = _merge(derived)
    inherited = _merge(raw)
    metadata = {**inherited, **own}
    clock = own if own.keys() & {"RepetitionTime", "VolumeTiming"} else inherited
    volume_timing = _volume_timing(clock)
    tr = float(np.median(np.diff(volume_timing))) if volume_timing else _repetition_time(clock, run)
    start = _seconds(own, "StartTime")
    if start is not None and abs(start) > LONGEST_TR:
        cause = f"StartTime is {start:g}, which looks like milliseconds"
        raise InputError(own["StartTime"][1], cause, _IN_SECONDS)
    delay = _delay_time(metadata, tr, volume_timing is not None)
    run = replace(
        run, repetition_time=tr, start_time=start, delay_time=delay, volume_timing=volume_timing
    )
    raw_tr, path = inherited.get("RepetitionTime", (None, Path()))
    if isinstance(raw_tr, int | float) and not times_agree(raw_tr, tr):
        run = run.warned(
            f"{path.name} gives a RepetitionTime of {raw_tr:g}; fMRIPrep's {tr:g} s is used."
        )
    return _with_start_time_note(run, own) if is_task else run


def times_agree(first: float | None, second: float | None) -> bool:
    """Tell whether two times agree to within 0.1%; None counts as 0."""
    return math.isclose(first or 0, second or 0, rel_tol=1e-3)


def _merge(sidecars: Sequence[Path]) -> _Metadata:
    """Merge sidecars, with later ones overriding earlier ones."""
    metadata = {}
    for path in sidecars:
        for key, value in read_json(path).items():
            if value not in (None, "n/a"):
                metadata[key] = (value, path)
    return metadata


def _number(value: Any, key: str, path: Path) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(path, f"{key} holds {value!r:.40}, not a number", _IN_SECONDS)
    return number


def _seconds(metadata: _Metadata, key: str) -> float | None:
    if key not in metadata:
        return None
    value, path = metadata[key]
    return _number(value, key, path)


def _series(metadata: _Metadata, key: str) -> list[float]:
    values, path = metadata[key]
    if not isinstance(values, list):
        raise InputError(path, f"{key} is not a list of times", _IN_SECONDS)
    return [_number(value, key, path) for value in values]


def _no_repetition_time(run: Run) -> InputError:
    return InputError(
        run.name,
        "no sidecar gives its RepetitionTime, and the image header is not trusted",
        f"Add RepetitionTime, in seconds, to task-{run.task}_bold.json in BIDS_DIR.",
    )


def _repetition_time(metadata: _Metadata, run: Run) -> float:
    tr = _seconds(metadata, "RepetitionTime")
    if tr is None:
        raise _no_repetition_time(run)
    check_repetition_time(tr, metadata["RepetitionTime"][1], _IN_SECONDS)
    return tr


def check_repetition_time(
    tr: float | None, source: Path, remedy: str = "Give it in seconds."
) -> None:
    """Refuse a repetition time that is missing, or that no scan could have.

    Parameters
    ----------
    tr : float or None
        The repetition time in seconds.
    source : Path
        The file that the message names.
    remedy : str, optional
        What the message tells the user to do.
    """
    if tr is None:
        raise InputError(source, "its repetition time is not given", remedy)
    if not SHORTEST_TR <= tr <= LONGEST_TR:
        why = "looks like milliseconds" if tr > LONGEST_TR else "no scan can have"
        raise InputError(source, f"RepetitionTime is {tr:g}, which {why}", remedy)


def _volume_timing(metadata: _Metadata) -> tuple[float, ...] | None:
    if "VolumeTiming" not in metadata:
        return None
    times = _series(metadata, "VolumeTiming")
    steps = np.diff(times)
    if not len(steps) or steps.min() <= 0 or np.median(steps) > LONGEST_TR:
        cause = "VolumeTiming does not rise from volume to volume, in seconds"
        raise InputError(metadata["VolumeTiming"][1], cause, _IN_SECONDS)
    return tuple(times)


def _delay_time(metadata: _Metadata, tr: float, irregular: bool) -> float | None:
    """Find the silent gap after each volume: as stated, or the TR less the acquisition time."""
    delay = _seconds(metadata, "DelayTime")
    if delay is not None:
        if not 0 <= delay < tr:
            cause = f"DelayTime is {delay:g}, outside the repetition time of {tr:g} s"
            raise InputError(metadata["DelayTime"][1], cause, _IN_SECONDS)
        return delay
    # Beside a RepetitionTime, converters use AcquisitionDuration for the length of the whole scan.
    keys = ("FrameAcquisitionDuration", "AcquisitionDuration") if irregular else ()
    acquisition = next((_seconds(metadata, key) for key in keys if key in metadata), None)
    if acquisition is None and "SliceTiming" in metadata:
        slices = np.unique(_series(metadata, "SliceTiming"))
        acquisition = float(slices[-1] + slices[1] - slices[0]) if len(slices) > 1 else None
    return tr - acquisition if acquisition and 0 < acquisition < 0.98 * tr else None


def _with_start_time_note(run: Run, own: _Metadata) -> Run:
    """Warn if ``StartTime`` is missing, or lies outside the first volume."""
    is_uncorrected = "SliceTimingCorrected" in own and own["SliceTimingCorrected"][0] is False
    if run.start_time is None and not is_uncorrected:
        return run.warned(
            "The sidecar has no StartTime (fMRIPrep writes it from 20.2.4), so each volume is "
            "timed at the middle of its acquisition."
        )
    if not 0 <= (run.start_time or 0) <= (run.repetition_time or 0):
        return run.warned(
            f"StartTime is {run.start_time:g} s, outside the first volume, which fMRIPrep never "
            "writes. It is added to the volumes' times: check its sign."
        )
    return run
