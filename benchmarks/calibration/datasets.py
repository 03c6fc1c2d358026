"""What the product says of every real scan and map in the test data.

Nothing here is simulated. Studies go through the ``bids-lateral`` command, and loose maps through
`bids_lateral.map_laterality`. Every task is given as a language task, including those that are
not, because a side that is named for them is a false one. ``docs/validation.md`` sets the results
beside what is known of each data set.
"""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from nilearn.datasets import load_sample_motor_activation_image

from benchmarks.calibration.suite import Row, Suite
from bids_lateral import map_laterality
from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.brain.spaces import MNI6, MNI2009, NATIVE
from bids_lateral.errors import InputError
from bids_lateral.methods.verdict.check_results import Outcome
from bids_lateral.methods.verdict.doubts import joined_codes

REGIONS = ("frontal", "temporal", "language")
_NEUROSYNTH_MASK = "{data}/neurosynth/language_association-test_z_FDR_0.01.nii.gz"
_BUTTON_PRESS = "button-press"
# The terms of these data sets allow private evaluation only, so their LIs are not recorded.
_PRIVATE = ("task-auditory",)


@dataclass(frozen=True)
class Study:
    """One run of the command on a BIDS study of one person.

    Attributes
    ----------
    dataset : str
        The study's folder in the test data.
    scan : str
        What tells this run from the others of its data set.
    options : str
        The command's options, separated by spaces. ``{data}`` stands for the folder of test data.
    """

    dataset: str
    scan: str
    options: str = ""


@dataclass(frozen=True)
class Maps:
    """Some finished maps, each of which is measured alone.

    Attributes
    ----------
    dataset : str
        Their folder in the test data.
    pattern : str
        A glob pattern for their files, anywhere in that folder.
    space : str, optional
        Their space, where the files do not say.
    lesion : str, optional
        The name of a lesion mask in that folder.
    """

    dataset: str
    pattern: str = ""
    space: str | None = None
    lesion: str | None = None


def _visual_run(contrast: str, space: str) -> Study:
    """Describe the analysis of one contrast of ``real-person`` in one space."""
    options = f"--task-id oneback --contrast visual={contrast} --space {space}"
    return Study("real-person", f"{contrast} in {space}", options)


JOBS = (
    Maps("language-maps", "*_statmap.nii.gz"),
    Maps("stroke-patient", "*_t.nii.gz", MNI6, "lesion.nii.gz"),
    Study("task-auditory", "words against rest"),
    Study("rest-surface", "built-in mask", "--denoise none"),
    Study("rest-surface", "Neurosynth mask", f"--denoise none --language-mask {_NEUROSYNTH_MASK}"),
    Study("rest-volume", "built-in mask", "--denoise global bandpass"),
    Maps("near-null-maps", "*_statmap.nii.gz"),
    Maps("spm-map", "spmT_0001.nii.gz", MNI6),
    _visual_run("face-house", MNI2009),
    _visual_run("face-house", NATIVE),
    _visual_run("object-scramble", MNI2009),
    _visual_run("object-scramble", NATIVE),
    Maps(_BUTTON_PRESS, space=MNI6),
    Maps("other-packages", "saccade.*", MNI6),
    Maps("other-packages", "*zstat3.nii.gz", MNI6),
    Maps("other-packages", "?h.*"),
)


def run(job: Study | Maps, data_dir: Path, rng: np.random.Generator) -> list[Row]:
    """Analyse a study or some maps.

    Parameters
    ----------
    job : Study or Maps
        What to analyse.
    data_dir : Path
        The folder of test data.
    rng : numpy.random.Generator
        Not used: the product keeps its default seed, as it would for a user.

    Returns
    -------
    list of dict
        One row for each scan or map. It holds the person's ``verdict``, the verdict and the
        headline LI of each of `REGIONS`, the ``doubts`` and the ``failed_checks``. If the input was
        refused, the verdict is ``refused`` and ``refusal`` says why.
    """
    if isinstance(job, Study):
        return [{"dataset": job.dataset, "scan": job.scan} | _analyse_study(job, data_dir)]
    rows = []
    for path in _map_files(job, data_dir):
        labels = {"dataset": job.dataset, "scan": path.name}
        rows.append(labels | _analyse_map(path, job, data_dir))
    return rows


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep one row for each scan or map, since there are too few to give rates."""
    regions = [column for region in REGIONS for column in (region, f"{region}_li")]
    columns = ["dataset", "scan", "verdict", *regions, "doubts", "failed_checks", "refusal"]
    return rows.reindex(columns=columns)


def _map_files(job: Maps, data_dir: Path) -> list[Path]:
    """Find a job's maps. A data set that is missing must not drop silently out of the table."""
    if job.dataset == _BUTTON_PRESS:
        return [Path(load_sample_motor_activation_image())]
    paths = sorted((data_dir / job.dataset).rglob(job.pattern))
    if not paths:
        raise FileNotFoundError(f"{data_dir / job.dataset} holds no {job.pattern}.")
    return paths


def _analyse_map(path: Path, job: Maps, data_dir: Path) -> Row:
    """Measure one map, and record the result or the refusal."""
    lesion = data_dir / job.dataset / job.lesion if job.lesion else None
    try:
        found = map_laterality(path, job.space, lesion_mask=lesion)
    except InputError as error:
        return {"verdict": "refused", "refusal": error.cause.replace(f"{path}: ", "")}
    person = {
        "verdict": found.summary.verdict,
        "doubts": joined_codes(found.summary.doubts),
        "failed_checks": _failed([found.checks]),
    }
    return person | _regions(found.table, job.dataset)


def _analyse_study(job: Study, data_dir: Path) -> Row:
    """Run the participant level, and record what it stored."""
    options = [word.format(data=data_dir) for word in job.options.split()]
    with TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "bids_lateral", data_dir / job.dataset, scratch]
        command += ["participant", *options, "--no-seeds", "--no-reports", "--nprocs", "1"]
        finished = subprocess.run(command, capture_output=True, text=True)
        if finished.returncode:
            raise RuntimeError(f"{job} failed:\n{finished.stderr}")
        (summary,) = _read_tables(scratch, "*_summary.tsv")
        (table,) = _read_tables(scratch, "*_laterality.tsv")
        checks = _read_tables(scratch, "*_checks.tsv")
    doubts = summary["doubts"].item()
    person = {
        "verdict": summary["verdict"].item(),
        "doubts": None if pd.isna(doubts) else doubts,
        "failed_checks": _failed(checks),
    }
    return person | _regions(table[table["measure"].isin(["task", "fchc"])], job.dataset)


def _read_tables(folder: str, pattern: str) -> list[pd.DataFrame]:
    """Read the product's tables of one kind from an output folder."""
    return [pd.read_csv(path, sep="\t") for path in sorted(Path(folder).rglob(pattern))]


def _failed(tables: list[pd.DataFrame]) -> str | None:
    """Join the names of the checks that failed, or return None if none did."""
    names = []
    for checks in tables:
        names += list(checks.loc[checks["outcome"] == Outcome.FAILED, "check"])
    return ",".join(dict.fromkeys(names)) or None


def _regions(table: pd.DataFrame, dataset: str) -> Row:
    """Record each region's verdict, and its headline LI where that may be published."""
    row: Row = {}
    for index in table[(table["method"] == HEADLINE) & table["roi"].isin(REGIONS)].itertuples():
        row[index.roi] = index.verdict
        if dataset not in _PRIVATE and pd.notna(index.li):
            row[f"{index.roi}_li"] = round(float(index.li), 3)
    return row


SUITE = Suite("datasets", JOBS, run, summarise)
