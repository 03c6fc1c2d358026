"""The repetition time of a scan with no BIDS tree: as given, from a sidecar, or from the header."""

import re
from dataclasses import replace
from os.path import lexists

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.timing import LONGEST_TR, SHORTEST_TR, times_agree, with_timing
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import read_json

# Outside this range a header more often holds another unit than a real, unusual scan.
_USUAL_S = (0.3, 15.0)
_EXTENSION = re.compile(r"(\.dtseries|\.func)?\.(nii|img|hdr|gii)(\.gz)?$", re.I)
_ASK = "Give the repetition time in seconds with --tr."


def with_scan_timing(run: Run, header_tr: float | None, given: float | None, is_task: bool) -> Run:
    """Fill in a run's timing from ``--tr``, else a JSON file beside the image, else its header.

    Parameters
    ----------
    run
        A run with its ``bold`` files.
    header_tr
        What the image's header holds, as `SeriesFile` gives it.
    given
        The value of ``--tr``.
    is_task
        Whether to warn about the timing within a volume, which matters only beside events.

    Raises
    ------
    InputError
        If the repetition time is in doubt, and has to be asked for.
    """
    image = run.bold[0]
    if given is not None and not SHORTEST_TR <= given <= LONGEST_TR:
        raise InputError("--tr", f"no scan has a repetition time of {given:g} s", _ASK)
    sidecar = image.with_name(_EXTENSION.sub("", image.name) + ".json")
    if lexists(sidecar) and read_json(sidecar).keys() & {"RepetitionTime", "VolumeTiming"}:
        try:
            timed = with_timing(run, [sidecar], [], is_task)
        except InputError:
            if given is None:
                raise
        else:
            if given is None or times_agree(given, timed.repetition_time):
                return _beside_header(timed, header_tr, sidecar.name)
        note = f"The timing in {sidecar.name} does not agree with --tr {given:g}, and is not used."
        return replace(run, repetition_time=given).warned(note)
    if given is not None:
        return _beside_header(replace(run, repetition_time=given), header_tr, "--tr")
    if doubt := _doubt(header_tr):
        raise InputError(image, f"no sidecar gives its repetition time, and {doubt}", _ASK)
    return replace(run, repetition_time=header_tr).warned(
        f"{image.name}: the repetition time, {header_tr:g} s, is the header's. If not, give --tr."
    )


def _doubt(header_tr: float | None) -> str | None:
    if not header_tr:
        return "its header holds none"
    if times_agree(header_tr, 1.0):
        return "its header holds 1 s, which many programs write by default"
    if not _USUAL_S[0] <= header_tr <= _USUAL_S[1]:
        return f"its header holds {header_tr:g} s, which may be milliseconds or another unit"
    return None


def _beside_header(run: Run, header_tr: float | None, source: str) -> Run:
    if _doubt(header_tr) or times_agree(header_tr, run.repetition_time):
        return run
    return run.warned(
        f"{run.bold[0].name}: its header gives a repetition time of {header_tr:g} s, but the "
        f"{run.repetition_time:g} s of {source} is used. Check which is right."
    )
