"""Find the repetition time of a scan outside BIDS: as given, in a sidecar, or in its header."""

import re
from dataclasses import replace
from os.path import lexists

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.timing import LONGEST_TR, SHORTEST_TR, times_agree, with_timing
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import read_json

# Outside this range a header more often holds another unit than a real, unusual scan.
_USUAL_S = (0.3, 15.0)
_EXTENSION = re.compile(r"(\.dtseries|\.func)?\.(nii|img|hdr|gii|mg[hz]|BRIK)(\.gz|\.bz2)?$", re.I)
_ASK = "Give the repetition time in seconds with --tr."


def with_scan_timing(run: Run, header_tr: float | None, given: float | None, is_task: bool) -> Run:
    """Fill in a run's timing from ``--tr``, else a JSON file beside the image, else its header.

    Parameters
    ----------
    run : Run
        A run with its ``bold`` files.
    header_tr : float or None
        The repetition time in the image's header, in seconds.
    given : float or None
        The value of ``--tr``, in seconds.
    is_task : bool
        Whether to warn about the timing within a volume, which matters only beside events.

    Returns
    -------
    Run
        The run with its timing, and with warnings wherever the sources disagree.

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
                return _compare_with_header(timed, header_tr, sidecar.name)
        note = f"The timing in {sidecar.name} does not agree with --tr {given:g}, and is not used."
        return replace(run, repetition_time=given).warned(note)
    if given is not None:
        return _compare_with_header(replace(run, repetition_time=given), header_tr, "--tr")
    doubt = _why_untrusted(header_tr)
    if doubt:
        raise InputError(image, f"no sidecar gives its repetition time, and {doubt}", _ASK)
    return replace(run, repetition_time=header_tr).warned(
        f"{image.name}: the repetition time, {header_tr:g} s, is the header's. If not, give --tr."
    )


def _why_untrusted(header_tr: float | None) -> str | None:
    """Say why a header's repetition time cannot be trusted, or return None if it can."""
    if not header_tr:
        return "its header holds none"
    if times_agree(header_tr, 1.0):
        return "its header holds 1 s, which many programs write by default"
    if not _USUAL_S[0] <= header_tr <= _USUAL_S[1]:
        return f"its header holds {header_tr:g} s, which may be milliseconds or another unit"
    return None


def _compare_with_header(run: Run, header_tr: float | None, source: str) -> Run:
    """Warn if a trusted header contradicts the repetition time that ``source`` gave."""
    if _why_untrusted(header_tr) or times_agree(header_tr, run.repetition_time):
        return run
    return run.warned(
        f"{run.bold[0].name}: its header gives a repetition time of {header_tr:g} s, but the "
        f"{run.repetition_time:g} s of {source} is used. Check which is right."
    )
