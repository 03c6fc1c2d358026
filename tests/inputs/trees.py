"""Studies made of empty files: discovery goes by names and sidecars, and opens no image."""

import json
from pathlib import Path

from bids_lateral.inputs.bids.discovery import find_participant
from bids_lateral.settings import Settings

MNI = "space-MNI152NLin2009cAsym"
MNI6 = "space-MNI152NLin6Asym"
BOLD = "desc-preproc_bold.nii.gz"
CIFTI = "space-fsLR_den-91k_bold.dtseries.nii"
EVENTS = "onset\tduration\ttrial_type\n10\t20\tstory\n"
TRANSFORM = "from-MNI152NLin2009cAsym_to-T1w_mode-image_xfm.h5"


def write(path: Path, content="") -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, dict):
        content = json.dumps(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


class Study:
    """One person, sub-01, whose every scan inherits a TR of 2 s."""

    def __init__(self, root: Path):
        self.root = root
        self.derived = root / "derivatives" / "fmriprep"
        write(root / "bold.json", {"RepetitionTime": 2})
        write(root / "task-story_events.tsv", EVENTS)

    def add(self, *names, content="", folder="func", root=None) -> Path:
        for name in names:
            session = name.split("_")[0] if name.startswith("ses-") else ""
            parent = (root or self.derived) / "sub-01" / session / folder
            path = write(parent / f"sub-01_{name}", content)
        return path

    def add_raw(self, *names, **options) -> Path:
        return self.add(*names, root=self.root, **options)

    def version(self, version: str):
        description = {"GeneratedBy": [{"Name": "fMRIPrep", "Version": version}]}
        write(self.derived / "dataset_description.json", description)

    def settings(self, **options) -> Settings:
        return Settings(self.root, self.root.parent / "out", **options)

    def find(self, **options):
        return find_participant(self.settings(**options), "01")

    def run(self, **options):
        (run,) = self.find(**options).runs
        return run
