from pathlib import Path

import numpy as np
import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.contrasts import resolve_contrasts
from bids_lateral.settings import ContrastSpec

CONDITIONS = ["story", "story long", "math", "non-word", "word", "1", "2", "go (left)", "it's"]


def resolve(conditions, *specs, **options):
    found = resolve_contrasts(specs, "lang", conditions, Path("events.tsv"), **options)
    return {contrast.name: contrast.weights for contrast in found}


def weights(expression, conditions=CONDITIONS):
    return resolve(conditions, ContrastSpec("c", expression))["c"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("story-math", {"story": 1, "math": -1}),
        (" -math  +  story ", {"story": 1, "math": -1}),
        ("story − math", {"story": 1, "math": -1}),
        ("story long-story", {"story long": 1, "story": -1}),
        ("word-non-word", {"word": 1, "non-word": -1}),
        ("0.5*(story+word)-math", {"story": 0.5, "word": 0.5, "math": -1}),
        ("(story + word) / 2 - math*3", {"story": 0.5, "word": 0.5, "math": -3}),
        ("story-(math-1/4*word)", {"story": 1, "math": -1, "word": 0.25}),
        ("2-1", {"2": 1, "1": -1}),
        ("2*story-1.0", {"story": 2, "1": -1}),
        ("2*'1'", {"1": 2}),
        ('go (left) - "it\'s"', {"go (left)": 1, "it's": -1}),
        ("story+story+math-math", {"story": 2}),
    ],
)
def test_expressions(expression, expected):
    assert weights(expression) == expected


def test_written_weights_are_read_back():
    rng = np.random.default_rng(0)
    for _ in range(50):
        names = [str(name) for name in rng.choice(CONDITIONS, 3, replace=False)]
        sizes = (rng.integers(1, 40, 3) * rng.choice([-0.25, 0.25], 3)).tolist()
        text = "".join(f'{size:+}*"{name}"' for name, size in zip(names, sizes, strict=True))
        (contrast,) = resolve_contrasts([ContrastSpec("c", text)], "t", CONDITIONS, Path())
        assert contrast.weights == dict(zip(names, sizes, strict=True))
        assert weights(contrast.expression) == contrast.weights


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("story-mth", "unknown condition 'mth'. Did you mean 'math'"),
        ("Story", "Did you mean 'story'"),
        ("storys-math", "unknown condition 'storys'"),
        ("story-rest", "baseline is implicit"),
        ("story-story", "all zero"),
        ("2*1", "ambiguous"),
        ("story*math", "not a weighted sum"),
        ("(story-math", "not a weighted sum"),
        ("story/0", "not a weighted sum"),
        ("", "not a weighted sum"),
        ("story+3", "unknown condition '3'"),
        ("(" * 999 + "story" + ")" * 999, "brackets"),
    ],
    ids=lambda value: value[:20],
)
def test_faulty_expressions(expression, message):
    with pytest.raises(InputError, match=message):
        weights(expression)


def test_code_is_never_run(tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(InputError, match="unknown condition 'open'"):
        weights(f"open('{marker}', 'w')")
    assert not marker.exists()


def test_a_name_that_is_also_a_difference_needs_quotes_or_spaces():
    conditions = ["a", "b", "a-b"]
    with pytest.raises(InputError, match="can mean 'a-b' or a - b"):
        weights("a-b", conditions)
    assert weights("a - b", conditions) == {"a": 1, "b": -1}
    assert weights("'a-b'", conditions) == {"a-b": 1}
    with pytest.raises(InputError, match="ambiguous"):
        weights("+".join(["a-b"] * 200), conditions)


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        (["verb génération"], {"verbGeneration": {"verb génération": 1}}),
        (["story", "Rest"], {"story": {"story": 1, "Rest": -1}}),
        (["a", "baseline", "fixation"], {"a": {"a": 1, "baseline": -0.5, "fixation": -0.5}}),
    ],
)
def test_the_default_is_the_only_condition_against_its_baseline(conditions, expected):
    assert resolve(conditions) == expected


def test_a_modelled_baseline_completes_an_unbalanced_contrast():
    conditions = ["story", "math", "rest"]
    assert weights("story+math", conditions) == {"story": 1, "math": 1, "rest": -2}
    assert weights("story-math", conditions) == {"story": 1, "math": -1}
    assert weights("2*story-rest", conditions) == {"story": 2, "rest": -1}


def test_there_is_no_default_among_several():
    with pytest.raises(InputError, match=r"\(math, rest, story\).*--contrast"):
        resolve(["story", "math", "rest"])
    with pytest.raises(InputError, match="--rest-task"):
        resolve(["rest"])


def test_a_spec_without_a_task_serves_those_that_it_fits():
    story, motor = ContrastSpec("s", "story-math"), ContrastSpec("m", "hand")
    others = {"motor": ["hand", "foot"]}
    assert list(resolve(["story", "math"], story, motor, other_tasks=others)) == ["s"]
    assert list(resolve(["verbs"], motor, other_tasks=others)) == ["verbs"]
    with pytest.raises(InputError, match="unknown condition 'hand'"):
        resolve(["story", "math"], motor, other_tasks=others)


@pytest.mark.parametrize("others", [None, {"motor": ["hand"]}])
def test_a_mistyped_condition_is_never_passed_over(others):
    typo = ContrastSpec("t", "stroy")
    for specs in ([typo], [ContrastSpec("s", "story"), typo]):
        with pytest.raises(InputError, match="unknown condition 'stroy'"):
            resolve(["story"], *specs, other_tasks=others)


def test_specs_with_a_task():
    own, other = ContrastSpec("c", "-a", "lang"), ContrastSpec("d", "x", "motor")
    assert resolve(["a", "b"], ContrastSpec("c", "b"), own, other) == {"c": {"a": -1}}
    with pytest.raises(InputError, match="two contrasts"):
        resolve(["a"], own, own)
    with pytest.raises(InputError, match="letters and digits"):
        resolve(["a"], ContrastSpec("a_b", "a"))
