"""Analyse three of the demo's simulated people, and save the manual's pictures of their reports.

Run it as ``python -m tools.report_screenshots``. It needs Playwright, and Chromium on the PATH.
"""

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
# For each picture: its study of one person, and the part of the page to capture.
_PICTURES = {
    "participant-report": (_STUDY, ".sheet"),
    "inconclusive-report": (replace(_STUDY, people=(NOISY_PERSON,), rest_volumes=0), ".sheet"),
    "patient-maps": (replace(_STUDY, people=(_PATIENT,), rest_volumes=0), ".sheet figure"),
}


def analyse(study: Study, folder: Path) -> Path:
    """Simulate and analyse a study of one person, and return the path of their report."""
    write_study(study, folder / "bids")
    arguments = [str(folder / "bids"), str(folder / "out"), "participant"]
    if run_app([*arguments, "--no-seeds", "--nprocs", "1"]):
        sys.exit(f"The analysis for {folder.name} failed.")
    return folder / "out" / f"sub-{study.people[0].label}.html"


def main() -> None:
    """Replace the pictures in ``docs/images``."""
    with TemporaryDirectory() as scratch:
        reports = {
            name: analyse(study, Path(scratch, name)) for name, (study, _) in _PICTURES.items()
        }
        with sync_playwright() as driver:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1100, "height": 1400})
            for name, (_, selector) in _PICTURES.items():
                page.goto(reports[name].as_uri())
                page.locator(selector).first.screenshot(path=IMAGES / f"{name}.png")


if __name__ == "__main__":
    main()
