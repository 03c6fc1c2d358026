"""Real listings of fMRIPrep's output and of raw studies, rebuilt with empty images."""

import re
import shutil

import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.discovery import find_participant, list_participants
from bids_lateral.inputs.design.contrasts import resolve_contrasts
from bids_lateral.inputs.design.events import read_events
from bids_lateral.inputs.design.timing import frame_times
from bids_lateral.inputs.phenotype import read_people
from bids_lateral.settings import ContrastSpec, Settings
from tests.inputs.trees import BOLD, EVENTS, MNI, write

VERSIONS = [
    *("1.1.8", "1.2.6", "1.4.1", "1.5.10", "20.1.4", "20.2.8", "21.0.4"),
    *("22.1.1", "23.1.4", "23.2.3", "24.1.1", "25.2.5"),
]
MNI_2009 = "MNI152NLin2009cAsym"


def rebuild(listing, target, subject=None):
    """Real files where there are any; of the participants, only ``subject`` gets files."""
    names = listing.read_text().split()
    folders = {name.rpartition("/")[0] for name in names}
    for name in set(names) - folders:
        if subject and name.startswith("sub-") and not name.startswith(f"sub-{subject}/"):
            if "/" in name:
                (target / name.split("/")[0]).mkdir(parents=True, exist_ok=True)
        elif (real := listing.parent / name).is_file():
            write(target / name, real.read_bytes())
        elif "." in name and "/figures/" not in name:
            write(target / name, "{}" if name.endswith(".json") else "")
    return names


def study_of(real_data, tmp_path, tree, subject, raw=None):
    root = tmp_path / "study"
    if raw:
        rebuild(real_data / "raw-bids" / raw / "FILES.txt", root, subject)
    listing = real_data / "fmriprep-trees" / tree / "FILES.txt"
    rebuild(listing, root / "derivatives/fmriprep", subject)
    return Settings(root, tmp_path / "out")


def expected_space(version, listing):
    if not listing.startswith("ds005"):
        return MNI_2009
    if int(version.split(".")[0]) >= 21:
        return "fsLR" if "partial" in listing else "fsaverage5"
    return "fsLR" if version.startswith("20") and "bids" not in listing else MNI_2009


@pytest.mark.parametrize("version", VERSIONS)
def test_what_fmripreps_own_tests_expect(real_data, tmp_path, version):
    folder = real_data / "fmriprep-trees/ci_expected_outputs"
    assert {path.name for path in folder.iterdir()} == set(VERSIONS)
    for listing in sorted((folder / version).iterdir()):
        root = tmp_path / listing.stem
        names = rebuild(listing, root / "out")
        top = root / "out/bids" if "bids" in names else root / "out"
        write(root / "bold.json", {"RepetitionTime": 2})
        scans = {m[0] for name in names if (m := re.search(r"sub-\w+_task-\w+_run-\d+", name))}
        events = {}
        for scan in scans:
            raw = re.sub(r"run-(\d)$", r"run-0\1", scan)
            events[scan] = write(root / scan.split("_")[0] / f"func/{raw}_events.tsv", EVENTS)
        settings = Settings(root, tmp_path / "results", derivatives=top)
        if version == "1.1.8":
            with pytest.raises(InputError, match=r"before 1\.2"):
                find_participant(settings, list_participants(settings)[0])
            continue
        runs = find_participant(settings, *list_participants(settings)).runs
        assert [run.name for run in runs] == sorted(scans) != [], listing
        for run in runs:
            assert (run.problem, run.space) == (None, expected_space(version, listing.name))
            assert run.events == events[run.name]
            assert run.confounds.name.startswith(f"{run.name}_desc-confounds_")
            assert (run.mask is not None) == (run.space == MNI_2009)
            assert len(run.bold) == (2 if run.space == "fsaverage5" else 1)


def test_20_1_with_leftover_copies(real_data, tmp_path):
    tree = "v20.1.1_ds003354"
    listing = (real_data / "fmriprep-trees" / tree / "FILES.txt").read_text()
    subject = re.search(r"sub-(\w+)/func/\S+_bold_old", listing)[1]
    for label in {subject, "01"}:
        settings = study_of(real_data, tmp_path / label, tree, label)
        write(settings.bids_dir / "task-empatom_events.tsv", EVENTS)
        write(settings.bids_dir / "task-empatom_bold.json", {"RepetitionTime": 1.76})
        assert len(list_participants(settings)) == 10
        (run,) = find_participant(settings, label).runs
        assert run.bold[0].name == f"sub-{label}_task-empatom_{MNI}_{BOLD}"
        assert (run.repetition_time, run.problem) == (1.76, None)
        assert "no StartTime" in run.warnings[0]


def test_20_1_confounds_without_images(real_data, tmp_path):
    settings = Settings(real_data / "fmriprep-trees/v20.1.0_srndna", tmp_path)
    with pytest.raises(InputError, match="no preprocessed BOLD"):
        find_participant(settings, *list_participants(settings))


def test_20_2_with_aroma_and_surfaces(real_data, tmp_path):
    settings = study_of(real_data, tmp_path, "v20.2.0rc0_ds000001", "10")
    write(settings.bids_dir / "task-balloonanalogrisktask_events.tsv", EVENTS)
    runs = find_participant(settings, "10").runs
    assert [(run.name[-5:], run.space, run.repetition_time, run.problem) for run in runs] == [
        (f"run-{n}", MNI_2009, 2, None) for n in (1, 2, 3)
    ]
    aroma_only = Settings(settings.bids_dir, tmp_path, spaces=("MNI152NLin6Asym",))
    with pytest.raises(InputError, match="nothing was written in --space MNI152NLin6Asym"):
        find_participant(aroma_only, "10")


def test_21_with_sessions_inherited_events_and_sparse_timing(real_data, tmp_path):
    settings = study_of(real_data, tmp_path, "v21.0.2_ds000114", "01", raw="ds000114")
    runs = {(run.session, run.task): run for run in find_participant(settings, "01").runs}
    assert len(runs) == 10
    assert {(run.space, run.problem, run.warnings) for run in runs.values()} == {("fsLR", None, ())}
    assert runs["retest", "linebisection"].events.name.startswith("sub-01_ses-retest_")
    sparse = runs["test", "overtverbgeneration"]
    assert sparse.events == settings.bids_dir / "task-overtverbgeneration_events.tsv"
    # Thirty slices take 2.5 s of each 5 s.
    assert frame_times(sparse, 2) == pytest.approx([1.25, 6.25])
    conditions = read_events(sparse.events, 88 * 5).conditions
    assert resolve_contrasts([], sparse.task, conditions, sparse.events)[0].weights == {"Task": 1}


def test_23_minimal(real_data, tmp_path):
    settings = study_of(real_data, tmp_path, "v23.2.0_ds004073_minimal", "BAN01", raw="ds004073")
    assert len(list_participants(settings)) == 51
    with pytest.raises(InputError, match="--level full"):
        find_participant(settings, "BAN01")


def test_23_with_gaps(real_data, tmp_path):
    """Some of this study's runs lack a hemisphere or a space."""
    listing = real_data / "fmriprep-trees/v23.2.0_ds005239/FILES.txt"
    names = rebuild(listing, tmp_path / "derivatives/fmriprep")
    write(tmp_path / "bold.json", {"RepetitionTime": 2})
    write(tmp_path / "events.tsv", EVENTS)
    settings = Settings(tmp_path, tmp_path / "out")
    for label in list_participants(settings):
        images = [n for n in names if re.match(rf"sub-{label}/.*_bold\.(nii|func)", n)]
        scans = {re.split("_(hemi|space)-", name.split("/")[-1])[0] for name in images}
        runs = find_participant(settings, label).runs
        assert sorted(run.name for run in runs) == sorted(scans)
        for run in runs:
            ends = [f"hemi-{hemi}_space-fsaverage_bold.func.gii" for hemi in "LR"]
            ends = [f"space-T1w_{BOLD}"] if run.space == "T1w" else ends
            present = all(any(n.endswith(f"{run.name}_{end}") for n in images) for end in ends)
            assert (run.problem is None) == present
            assert (run.transform is not None) == (present and run.space == "T1w")
    first = next(r for r in find_participant(settings, "01").runs if r.task == "motor")
    assert frame_times(first, 2) == pytest.approx([0.974, 2.974])


@pytest.mark.parametrize(("name", "subject"), [("ds000003", "01"), ("ds001486", "001")])
def test_padded_raw_runs_meet_unpadded_derivatives(real_data, tmp_path, name, subject):
    names = rebuild(real_data / "raw-bids" / name / "FILES.txt", tmp_path, subject)
    raw = [n for n in names if n.startswith(f"sub-{subject}/") and n.endswith("_bold.nii.gz")]
    for path in raw:
        derived = path.replace("run-0", "run-").replace("bold.nii.gz", f"{MNI}_{BOLD}")
        write(tmp_path / "derivatives/fmriprep" / derived)
    runs = find_participant(Settings(tmp_path, tmp_path / "out"), subject).runs
    assert len(runs) == len(raw) > 0
    for run in runs:
        assert run.events.name == run.name.replace("run-", "run-0") + "_events.tsv"
        assert (run.repetition_time, run.problem) == (2, None)


def test_numeric_and_missing_conditions(real_data):
    path = next((real_data / "raw-bids/ds001486").rglob("*ses-T1_task-Rhyming_events.tsv"))
    conditions = read_events(path).conditions
    assert conditions == ("1", "2", "3", "4", "5", "6")
    spec = ContrastSpec("words", "(1+2+3+4)/4-6.0")
    (contrast,) = resolve_contrasts([spec], "Rhyming", conditions, path)
    assert contrast.weights == {"1": 0.25, "2": 0.25, "3": 0.25, "4": 0.25, "6": -1}


def test_no_trial_type(real_data):
    folder = real_data / "raw-bids/ds004073/sub-BAN01/func"
    for task in ("PD", "SC", "SD", "WC"):
        assert read_events(folder / f"sub-BAN01_task-{task}_events.tsv").conditions == ("task",)
    path = folder / "sub-BAN01_task-WG_events.tsv"
    with pytest.raises(InputError, match="--condition-column type"):
        read_events(path)
    assert read_events(path, condition_column="type").conditions == ("gen", "report")


def test_real_participants(real_data, tmp_path):
    shutil.copy(real_data / "raw-bids/ds001486/participants.tsv", tmp_path)
    people = read_people(tmp_path, ["handedness"], numeric=["age_ses-T2"])
    assert people.loc["sub-002"].tolist() == ["2", 11.28]
    assert people["age_ses-T2"].isna()["sub-003"]
