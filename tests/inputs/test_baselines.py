from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.contrasts import plan_contrasts, run_weights
from bids_lateral.inputs.design.events import read_events
from bids_lateral.inputs.design.pauses import unlisted_share
from bids_lateral.settings import ContrastSpec


def trials(onsets, duration, name):
    return pd.DataFrame({"onset": list(onsets), "duration": duration, "trial_type": name})


def cycle(*names, seconds=20):
    """Blocks with no gap between them."""
    return trials(seconds * np.arange(4 * len(names)), seconds, list(names) * 4)


WORDS, TONES = trials(range(20, 280, 60), 15, "words"), trials(range(50, 280, 60), 15, "tones")


@pytest.fixture
def read(tmp_path):
    def read(*tables, **options):
        path = tmp_path / "events.tsv"
        pd.concat(tables).to_csv(path, sep="\t", index=False, na_rep="n/a")
        return read_events(path, **options)

    return read


@pytest.fixture
def plan(read):
    def plan(runs, **expressions):
        specs = [ContrastSpec(name, text) for name, text in expressions.items()]
        events = [read(table, implicit=()) for table in runs]
        return plan_contrasts(specs, "lang", events, Path("events.tsv"))

    return plan


def test_modulation_is_kept_and_its_gaps_are_filled(read):
    events = read(WORDS.assign(modulation=[1, 2, None, 0, 5]), TONES)
    amplitudes = events.table.groupby("trial_type")["modulation"].agg(list).to_dict()
    assert amplitudes == {"words": [1, 2, 2, 5], "tones": [1, 1, 1, 1]}
    assert "negative modulation" in read(WORDS.assign(modulation=[1, -1, 1, -1, 1])).warnings[-1]


def test_a_modulation_column_without_amplitudes(read):
    assert "modulation" not in read(WORDS.assign(modulation=1)).table
    sounds = read(WORDS.assign(modulation="AM"))
    assert "modulation" not in sounds.table and "holds words" in sounds.warnings[0]
    with pytest.raises(InputError, match="line 3: modulation is 'high'"):
        read(WORDS.assign(modulation=[1, "high", 1, 1, 1]))


def test_durations_that_cover_later_events_are_questioned(read):
    onsets = np.arange(10, 290, 9.0)
    for names in ("words", [f"word{n}" for n in range(len(onsets))]):
        with pytest.raises(InputError, match=r"durations.*milliseconds"):
            read(trials(onsets, 300, names), duration=300)
    assert "in seconds" in read(trials(onsets, 20, "words")).warnings[0]
    mixed = read(trials(onsets, 9.01, "words"), trials([10, 110, 210], 80, "block"))
    assert not mixed.warnings


@pytest.mark.parametrize(("lengths", "modelled"), [((2.1, 1.9, 1.9), 0), ((2.1, 2.1, 1.9), 1)])
def test_the_baseline_is_the_same_in_every_run(plan, read, lengths, modelled):
    words = trials(np.arange(10, 290, 9.0), 3, "words")
    runs = [pd.concat([words, trials(words.onset + 3, s, "fixation")]) for s in lengths]
    (contrast,) = plan(runs).contrasts
    expected = {"words": 1, "fixation": -1} if modelled else {"words": 1}
    for table in runs:
        events = read(table, implicit=contrast.implicit)
        assert set(events.conditions) == set(expected)
        assert run_weights([contrast], events) == ({"words": expected}, {})


@pytest.mark.parametrize("expression", ["words", "words - rest"])
def test_each_run_is_compared_with_the_baseline_that_it_has(plan, read, expression):
    runs = [cycle("words", "rest"), cycle("words", "null"), WORDS, cycle("words", "tones")]
    contrasts = plan(runs, w=expression).contrasts
    found = [run_weights(contrasts, read(table)) for table in runs]
    assert [weights.get("w") for weights, _ in found] == [
        {"words": 1, "rest": -1},
        {"words": 1, "null": -1},
        {"words": 1},
        None,
    ]
    assert "no rest" in found[3][1]["w"]


RAPID = trials(
    3.07 * np.arange(90), 0.6, np.random.default_rng(0).choice(["words", "x", "null"], 90)
)


@pytest.mark.parametrize(
    ("table", "pause"),
    [
        (cycle("words", "null"), "null"),
        (cycle("Ruhe", "words"), "Ruhe"),
        (cycle("words", "0", "tones", "0"), "0"),
        (cycle("words", "tones", "ITI"), "ITI"),
        (cycle("words", "Ruhe").eval("onset = onset + 10"), "Ruhe"),
        (RAPID, "null"),
    ],
)
def test_pauses_that_fill_the_run_are_the_baseline(plan, table, pause):
    found = plan([table], w="words")
    assert found.contrasts[0].weights == {"words": 1, pause: -1}
    assert f"{pause} is taken as the baseline" in found.warnings[0]


def test_a_full_run_with_no_clear_pause_is_questioned(plan):
    cued = pd.concat([trials(range(0, 300, 30), 2, "cue"), trials(range(2, 300, 30), 28, "words")])
    for table in (cycle("words", "tones", "faces"), cued):
        found = plan([table], w="words")
        assert found.contrasts[0].weights == {"words": 1} and "poorly" in found.warnings[0]


def test_other_designs_keep_their_contrasts(plan):
    for other in ("tones", "null"):
        found = plan([pd.concat([WORDS, TONES.assign(trial_type=other)])], w="words")
        assert found.contrasts[0].weights == {"words": 1} and not found.warnings
    found = plan([cycle("words", "tones", "null")], w="words - tones")
    assert found.contrasts[0].weights == {"words": 1, "tones": -1} and not found.warnings
    assert plan([cycle("words", "null")]).contrasts[0].weights == {"words": 1, "null": -1}


def test_the_unlisted_share_of_long_blocks_is_the_time_between_them():
    assert unlisted_share(trials([0, 400, 800], 200, "a")) == pytest.approx(0.4, abs=0.01)


def test_one_contrast_does_not_cost_the_others(plan):
    runs = [pd.concat([WORDS, TONES]), TONES.assign(trial_type="faces")]
    found = plan(runs, a="words-tones", b="wrong-words", c="words-faces")
    assert [contrast.name for contrast in found.contrasts] == ["a"]
    assert "unknown condition 'wrong'" in found.lost["b"] and "share a run" in found.lost["c"]
    assert not plan([WORDS], b="wrods").contrasts


def test_a_control_never_takes_the_place_of_the_first_contrast(plan):
    found = plan([TONES], language="words", control="tones")
    assert found.leading == "language" and found.contrasts[0].name == "control"
