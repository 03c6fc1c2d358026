import fnmatch
import os
from pathlib import Path

import pytest

DATA_SETS = (
    *("rest-surface", "rest-volume", "task-auditory", "language-maps", "near-null-maps"),
    *("spm-map", "li-toolbox", "neurosynth", "fmriprep-trees", "raw-bids", "real-person"),
    *("stroke-patient", "other-packages", "stats-models"),
)


class RealData:
    """A folder of data sets. Reaching into one that is not there skips the test."""

    def __init__(self, folder):
        self._folder = folder

    def __truediv__(self, path):
        self._require(path)
        return self._folder / path

    def glob(self, pattern):
        self._require(pattern)
        return self._folder.glob(pattern)

    def _require(self, path):
        for name in fnmatch.filter(DATA_SETS, Path(path).parts[0]):
            if not (self._folder / name).is_dir():
                pytest.skip(f"BIDS_LATERAL_TEST_DATA does not hold the data set {name}")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in getattr(item, "fixturenames", ()):
            item.add_marker("real_data")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public test data, which is not part of the repository."""
    folder = os.environ.get("BIDS_LATERAL_TEST_DATA")
    if not folder:
        pytest.skip("BIDS_LATERAL_TEST_DATA is not set; `make test-real` fetches two scans")
    if not any(Path(folder, name).is_dir() for name in DATA_SETS):
        pytest.fail(f"BIDS_LATERAL_TEST_DATA is {folder}, which holds none of the data sets")
    return RealData(Path(folder).resolve())


@pytest.fixture(scope="session")
def small_study(tmp_path_factory):
    """One simulated left-dominant person with task and rest. Copy it before changing it."""
    from tests.studies import make_study

    return make_study(tmp_path_factory.mktemp("small") / "bids")


@pytest.fixture(scope="session")
def small_outputs(small_study, tmp_path_factory):
    from tests.studies import run

    folder = tmp_path_factory.mktemp("small-outputs")
    assert run(small_study, folder) == 0
    return folder
