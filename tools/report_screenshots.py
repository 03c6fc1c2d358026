"""Save the manual's pictures of reports: three of simulated people, and one of a real person.

Run it as ``python -m tools.report_screenshots [NAME ...]``. It needs Playwright, and Chromium on
the PATH. The real person comes from the test data that ``BIDS_LATERAL_TEST_DATA`` names.
"""

import argparse
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from bids_lateral.cli.app import main as run_app
from bids_lateral.simulate.dataset import write_study
from bids_lateral.simulate.study import DEMO_PEOPLE, NOISY_PERSON, Study

IMAGES = Path(__file__).parents[1] / "docs" / "images"
_PATIENT = next(person for person in DEMO_PEOPLE if person.lesion)
_STUDY = Study(DEMO_PEOPLE[:1], task_runs=2, anatomy=True)
# For each picture: its simulated study of one person, or None, and the part of the page to capture.
_PICTURES = {
    "participant-report": (_STUDY, ".sheet"),
    "inconclusive-report": (replace(_STUDY, people=(NOISY_PERSON,), rest_volumes=0), ".sheet"),
    "patient-maps": (replace(_STUDY, people=(_PATIENT,), rest_volumes=0), ".sheet figure"),
    "real-brain": (None, ".screen"),
}


def analyse(study: Study, folder: Path) -> Path:
    """Simulate and analyse a study of one person, and return the path of their report."""
    write_study(study, folder / "bids")
    return _report(folder / "bids", folder / "out")


def analyse_real_person(folder: Path) -> Path:
    """Analyse the visual run of studyforrest's subject 2, and return the path of the report."""
    data_dir = os.environ.get("BIDS_LATERAL_TEST_DATA")
    if not data_dir:
        sys.exit("The picture of a real brain needs the test data. Set BIDS_LATERAL_TEST_DATA.")
    options = ["--task-id", "oneback", "--contrast", "objects=object-scramble", "--space", "T1w"]
    return _report(Path(data_dir, "real-person"), folder / "out", *options)


def _report(bids_dir: Path, output_dir: Path, *options: str) -> Path:
    """Run the participant level on a study of one person, and return the path of their report."""
    arguments = [str(bids_dir), str(output_dir), "participant", *options]
    if run_app([*arguments, "--no-seeds", "--nprocs", "1"]):
        sys.exit(f"The analysis of {bids_dir} failed.")
    (report,) = output_dir.glob("sub-*.html")
    return report


def main() -> None:
    """Replace the pictures in ``docs/images``."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(_PICTURES)}")
    names = parser.parse_args().names or list(_PICTURES)
    if unknown := set(names) - set(_PICTURES):
        parser.error(f"there is no picture named {', '.join(sorted(unknown))}")

    with TemporaryDirectory() as scratch:
        reports = {}
        for name in names:
            study, _ = _PICTURES[name]
            folder = Path(scratch, name)
            reports[name] = analyse(study, folder) if study else analyse_real_person(folder)
        with sync_playwright() as driver:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1100, "height": 1400})
            for name, report in reports.items():
                _, selector = _PICTURES[name]
                page.goto(report.as_uri())
                page.locator(selector).first.screenshot(path=IMAGES / f"{name}.png")


if __name__ == "__main__":
    main()
