import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.timing import frame_times
from tests.inputs.trees import BOLD, CIFTI, MNI


def timed(study, derived, raw=None):
    study.add(f"task-story_{MNI}_{BOLD}")
    study.add(f"task-story_{MNI}_desc-preproc_bold.json", content=derived)
    study.add_raw("task-story_bold.json", content=raw or {})
    return study.run()


@pytest.mark.parametrize(
    ("derived", "raw", "expected"),
    [
        # Slices corrected to 0.9 s into each volume: the first shows 0.9 s after time zero.
        ({"RepetitionTime": 2, "StartTime": 0.9}, {}, [0.9, 2.9, 4.9]),
        ({"RepetitionTime": 2, "StartTime": 0}, {}, [0, 2, 4]),
        ({}, {}, [1, 3, 5]),
        ({}, {"RepetitionTime": "3", "StartTime": 9}, [1.5, 4.5, 7.5]),
        ({"RepetitionTime": 10, "DelayTime": 8}, {}, [1, 11, 21]),
        ({}, {"RepetitionTime": 5, "SliceTiming": [0, 1, 0.5, 1.5] * 2}, [1, 6, 11]),
        ({"RepetitionTime": 2, "AcquisitionDuration": 611.9}, {}, [1, 3, 5]),
        ({"VolumeTiming": [0, 4, 12], "AcquisitionDuration": 1}, {}, [0.5, 4.5, 12.5]),
        ({"VolumeTiming": [0, 4, 12], "StartTime": 0.4}, {}, [0.4, 4.4, 12.4]),
    ],
)
def test_frame_times(study, derived, raw, expected):
    assert frame_times(timed(study, derived, raw), 3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("derived", "warning"),
    [
        ({"StartTime": 1}, None),
        ({"SliceTimingCorrected": False}, None),
        ({}, "no StartTime"),
        ({"SliceTimingCorrected": True}, "no StartTime"),
        ({"StartTime": -1}, "check its sign"),
        ({"StartTime": 1, "RepetitionTime": 2.5}, "fMRIPrep's 2.5 s is used"),
    ],
)
def test_doubtful_timing_is_warned_of(study, derived, warning):
    warnings = timed(study, derived).warnings
    assert [warning in text for text in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("derived", "problem"),
    [
        ({"RepetitionTime": 2000}, "2000, which looks like milliseconds"),
        ({"RepetitionTime": 0}, "no scan can have"),
        ({"RepetitionTime": "2 s"}, "not a number"),
        ({"RepetitionTime": True}, "not a number"),
        ({"StartTime": 975}, "looks like milliseconds"),
        ({"DelayTime": 2}, "outside the repetition time"),
        ({"VolumeTiming": [0, 2, 1]}, "does not rise"),
        ("{", "not valid JSON"),
    ],
)
def test_faulty_timing_costs_one_run(study, derived, problem):
    study.add(f"task-story_{MNI}_{BOLD}", f"task-rest_{MNI}_{BOLD}")
    study.add(f"task-story_{MNI}_desc-preproc_bold.json", content=derived)
    rest, story = study.find().runs
    assert rest.problem is None and problem in story.problem


def test_the_tr_must_come_from_a_sidecar(study):
    (study.root / "bold.json").unlink()
    study.add(f"task-rest_{CIFTI}")
    study.add("task-rest_space-fsLR_den-91k_bold.dtseries.json", content={"surface": "fsLR"})
    assert "no sidecar gives its RepetitionTime" in study.run().problem


def test_volume_timing_must_fit_the_image(study):
    with pytest.raises(InputError, match="lists 3 volumes, the image has 4"):
        frame_times(timed(study, {"VolumeTiming": [0, 4, 12]}), 4)
