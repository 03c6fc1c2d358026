import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec

from bids_lateral.brain.geometry.native import NativeVolume
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.brain.regions.lesions import lesion_files
from bids_lateral.inputs.anatomy.lesion_routes import choose_lesions
from bids_lateral.methods.verdict.doubts import Code
from bids_lateral.simulate.transforms import random_head, write_transform
from tests.brain.files import AFFINE, BROCA, MNI, SHAPE, ball
from tests.brain.test_lesions import GRID, assert_ball_left_out, codes
from tests.inputs.trees import BOLD, CIFTI

T1_SHAPE, T1_AFFINE = (56, 72, 72), from_matvec(np.eye(3) * 4.0, [-110, -160, -130])
FIRST, SECOND = (random_head(np.random.default_rng(seed)) for seed in (3, 4))
NOT_APPLIED = [Code.LESION_NOT_APPLIED]


def draw(path, head=None, code="scanner"):
    """A ball in Broca's area, on that head's T1 or else on the template."""
    shape, affine = (SHAPE, AFFINE) if head is None else (T1_SHAPE, T1_AFFINE)
    to_template = affine if head is None else np.linalg.inv(head) @ affine
    image = nib.Nifti1Image(ball(BROCA, 18, shape, to_template).astype(np.uint8), affine)
    image.set_sform(affine, code)
    image.to_filename(path)
    return path


def add_anatomy(study, head, prefix=""):
    draw(study.add(f"{prefix}desc-preproc_T1w.nii", folder="anat"), head)
    pairs = {f"from-T1w_to-{MNI}": head, f"from-{MNI}_to-T1w": np.linalg.inv(head)}
    return [
        write_transform(study.add(f"{prefix}{pair}_mode-image_xfm.h5", folder="anat"), affine)
        for pair, affine in pairs.items()
    ]


def choose(study, session=None, space=MNI, **options):
    return choose_lesions(study.settings(**options), study.find(**options), session, space)


def assert_applied(chosen, geometry=GRID):
    lesions, warnings = chosen
    assert not warnings
    assert_ball_left_out(load_regions(geometry, lesions=lesions), geometry, BROCA, 18, slack=7)


@pytest.fixture
def study(study):
    study.add(f"task-rest_space-{MNI}_{BOLD}")
    return study


def test_lesions_are_told_from_other_masks_by_name(study):
    lesions = ["roi", "T1w_label-lesion_roi", "desc-manual_roi", "label-L_mask", "desc-l_mask"]
    lesions += ["desc-Tumour_mask", "label-TUMOR_mask", "label-resection_roi", "lesion_mask"]
    others = ["desc-brain_mask", "label-GM_mask", "mod-T1w_defacemask", "desc-deface_mask"]
    others += ["label-hippocampus_roi", "desc-broca_roi", "label-amygdala_desc-L_mask"]
    others += ["desc-lesionfilled_T1w", "desc-nolesion_mask", "hemi-L_desc-ribbon_mask"]
    others += ["label-unheardof_roi"]
    study.add_raw(*(f"{name}.nii.gz" for name in lesions + others), folder="anat")
    manual = study.root / "derivatives/manual_masks"
    study.add("desc-tumor_mask.nii.gz", "desc-brain_mask.nii.gz", folder="anat", root=manual)
    person = study.find()
    expected = {f"sub-01_{name}.nii.gz" for name in (*lesions, "desc-tumor_mask")}
    assert {item.path.name for item in person.lesions} == expected
    (warning,) = person.warnings
    assert "unheardof" in warning


@pytest.mark.parametrize("removed", [None, 0, 1])
def test_either_direction_of_the_transform_serves(study, removed):
    transforms = add_anatomy(study, FIRST)
    if removed is not None:
        transforms.pop(removed).unlink()
    mask = draw(study.add_raw("roi.nii", folder="anat"), FIRST)
    chosen = choose(study)
    assert_applied(chosen)
    assert lesion_files(chosen[0]) == [mask, transforms[0]]


@pytest.mark.parametrize("code", ["scanner", "aligned", "mni"])
@pytest.mark.parametrize("head", [FIRST, None], ids=["native", "template"])
@pytest.mark.parametrize("by_option", [False, True])
def test_the_grid_tells_the_space_whatever_the_header_says(study, head, code, by_option):
    add_anatomy(study, FIRST)
    path = study.root / "drawn.nii" if by_option else study.add_raw("roi.nii", folder="anat")
    draw(path, head, code)
    assert_applied(choose(study, lesion_mask=path if by_option else None))


def test_a_missing_transform_is_a_doubt_unless_there_is_a_copy_in_the_template(study):
    draw(study.add_raw("label-lesion_roi.nii", folder="anat"), FIRST)
    lesions, warnings = choose(study)
    assert not lesions and codes(warnings) == NOT_APPLIED and "from-T1w_to-" in warnings[0]
    draw(study.add(f"space-{MNI}_desc-lesion_mask.nii", folder="anat"))
    assert_applied(choose(study))
    draw(study.add_raw("label-tumor_roi.nii", folder="anat"), FIRST)
    assert codes(choose(study)[1]) == NOT_APPLIED


def test_a_path_that_does_not_exist_is_a_doubt(study):
    lesions, warnings = choose(study, lesion_mask=study.root / "sub-{subject}_roi.nii")
    assert not lesions and codes(warnings) == NOT_APPLIED and "sub-01_roi.nii" in warnings[0]


def test_a_mask_reaches_another_sessions_t1w_only_through_the_transforms(study):
    first, second = add_anatomy(study, FIRST, "ses-1_"), add_anatomy(study, SECOND, "ses-2_")
    study.add(f"ses-1_task-rest_space-T1w_{BOLD}", f"ses-2_task-rest_space-T1w_{BOLD}")
    draw(study.add_raw("ses-1_roi.nii", folder="anat"), FIRST)
    for session, transforms in ("1", first), ("2", second):
        geometry = NativeVolume(T1_SHAPE, T1_AFFINE, transforms[1])
        assert_applied(choose(study, session, "T1w", spaces=("T1w",)), geometry)
    for transform in first:
        transform.unlink()
    lesions, warnings = choose(study, "2", "T1w", spaces=("T1w",))
    assert not lesions and codes(warnings) == NOT_APPLIED


def test_a_mask_of_no_session_is_not_guessed_among_several_t1s(study):
    add_anatomy(study, FIRST, "ses-1_")
    add_anatomy(study, SECOND, "ses-2_")
    lesions, warnings = choose(study, lesion_mask=draw(study.root / "drawn.nii", FIRST))
    assert not lesions and codes(warnings) == NOT_APPLIED


def test_a_later_t1_is_first_aligned_with_the_persons_t1w(study):
    add_anatomy(study, FIRST)
    study.add_raw("ses-1_T1w.nii", "ses-2_T1w.nii", folder="anat")
    draw(study.add_raw("ses-2_roi.nii", folder="anat"), SECOND)
    assert codes(choose(study)[1]) == NOT_APPLIED
    lps = np.diag([-1, -1, 1, 1])
    matrix = lps @ SECOND @ np.linalg.inv(FIRST) @ lps
    numbers = " ".join(map(str, [*matrix[:3, :3].ravel(), *matrix[:3, 3]]))
    text = (
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_float_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )
    study.add("ses-2_from-orig_to-T1w_mode-image_xfm.txt", content=text, folder="anat")
    assert_applied(choose(study))


def test_a_surface_takes_the_transform_to_its_own_template(study):
    study.add(f"task-rest_{CIFTI}")
    add_anatomy(study, FIRST)
    own = study.add("from-T1w_to-MNI152NLin6Asym_mode-image_xfm.h5", folder="anat")
    draw(study.add_raw("roi.nii", folder="anat"), FIRST)
    assert choose(study, space="fsLR")[0][0].transforms == (own,)
