"""The guards against fMRIPrep's wrong T1 alignments and its extrapolation beyond the scan."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine

from bids_lateral.methods.verdict.doubts import Code
from tests.brain.files import AFFINE, SHAPE
from tests.brain.test_lesions import codes
from tests.inputs.test_lesions import FIRST, NOT_APPLIED, SECOND, add_anatomy, choose, draw
from tests.inputs.trees import BOLD, CIFTI, MNI
from tests.studies import run


def add_alignment(study, session, matrix):
    numbers = " ".join(map(str, [*matrix[:3, :3].ravel(), *matrix[:3, 3]]))
    text = (
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_float_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )
    study.add(f"{session}_from-orig_to-T1w_mode-image_xfm.txt", content=text, folder="anat")


def add_mask(study, top_mm):
    """Write the brain mask of a scan whose field of view ends at this height."""
    xyz = apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
    path = study.add(f"task-rest_{MNI}_desc-brain_mask.nii.gz")
    nib.Nifti1Image((xyz[..., 2] < top_mm).astype(np.uint8), AFFINE).to_filename(path)


@pytest.mark.parametrize(("version", "is_faulty"), [("1.5.10", 1), ("20.0.7", 1), ("20.1.0", 0)])
def test_a_lesion_is_not_moved_by_a_wrongly_computed_alignment(study, version, is_faulty):
    study.version(version)
    study.add(f"task-rest_{MNI}_{BOLD}")
    add_anatomy(study, FIRST)
    draw(study.add_raw("ses-2_roi.nii", folder="anat"), SECOND)
    add_alignment(study, "ses-2", SECOND @ np.linalg.inv(FIRST))
    lesions, notices = choose(study)
    assert (len(lesions), codes(notices)) == ((0, NOT_APPLIED) if is_faulty else (1, []))
    add_alignment(study, "ses-2", np.eye(4))
    assert not choose(study)[1]


@pytest.mark.parametrize("version", ["25.0.0", "25.1.0", "25.1.4", "25.2.0"])
@pytest.mark.parametrize(
    ("image", "top_mm", "withholds"),
    [
        (f"{MNI}_{BOLD}", 5, False),
        (f"{MNI}_{BOLD}", None, True),
        (CIFTI, 100, False),
        (CIFTI, 5, True),
        (CIFTI, None, False),
    ],
)
def test_extrapolated_cortex_cannot_name_a_side(study, version, image, top_mm, withholds):
    study.version(version)
    study.add(f"task-rest_{image}")
    if top_mm is not None:
        add_mask(study, top_mm)
    warnings = study.run().warnings
    is_faulty = version.startswith("25.1")
    assert ("beyond the field of view" in str(warnings)) == is_faulty
    assert set(codes(warnings)) == ({Code.POOR_COVERAGE} if is_faulty and withholds else set())


def test_a_dry_run_shows_cautions_and_what_will_withhold_the_verdict(study, capsys):
    study.version("20.2.1")
    study.add(f"task-rest_{MNI}_{BOLD}")
    study.add_raw("label-lesion_roi.voi", folder="anat", content="unreadable")
    run(study.root, study.root.parent / "out", "--dry-run", "--denoise", "none")
    shown = capsys.readouterr().out
    assert "caution: fMRIPrep 20.2.1 misplaces scans" in shown
    assert "no verdict: a lesion mask could not be applied" in shown
