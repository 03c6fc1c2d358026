"""A file that is named as this person's lesion is applied or withholds the verdict."""

import shutil

import nibabel as nib
import numpy as np
import pytest

from tests.brain.files import MNI
from tests.brain.test_lesions import codes
from tests.inputs.test_lesions import (
    FIRST,
    NOT_APPLIED,
    add_anatomy,
    assert_applied,
    choose,
    draw,
)
from tests.inputs.trees import BOLD, write


@pytest.fixture
def study(study):
    study.add(f"task-rest_space-{MNI}_{BOLD}")
    return study


def found(study, **options):
    return {lesion.path for lesion in study.find(**options).lesions}


def draw_at(path, head=FIRST):
    return draw(write(path), head)


LESIONS = [
    "derivatives/lesion_masks/sub-01/anat/sub-01_T2w_desc-lesion_mask.nii.gz",
    "derivatives/manual/v2/rater-A/sub-01/ses-1/anat/sub-01_ses-1_label-lesion_roi.nii",
    "derivatives/seg/sub-01/func/sub-01_task-rest_desc-tumor_mask.nii.gz",
    "derivatives/seg/sub-01/sub-01_desc-lesion_seg.nii.gz",
    "derivatives/ATLAS/sub-01/anat/sub-01_space-MNI152NLin2009aSym_label-L_desc-T1lesion_mask.nii.gz",
    "derivatives/seg/sub-01/anat/sub-01_label-L_mask.nii.gz",
    "derivatives/fmriprep/sub-01/sub-01_lesion.nii.gz",
    "derivatives/freesurfer/sub-01_ses-1/mri/lesion.mgz",
    "derivatives/freesurfer/sub-01/label/lh.lesion.label",
    "derivatives/flat/sub-01_lesion.voi",
    "derivatives/flat/Lesion_sub-01.NII",
    "derivatives/flat/wsub-01_lesion_bin.img",
    "derivatives/flat/sub01_tumour.nrrd",
    "derivatives/flat/01_stroke.mnc",
    "derivatives/flat/sub-01_lesion+orig.BRIK.gz",
    "derivatives/flat/sub-01_lesion_roi.mat",
    "derivatives/flat/sub-01_lesion.format",
    "derivatives/flat/sub-01_hemi-L_desc-lesion_mask.shape.gii",
    "derivatives/flat/sub-01_space-fsLR_lesion.dscalar.nii",
    "derivatives/lesions/sub-01.nii.gz",
    "derivatives/lesions/01/mask.nii",
    "derivatives/tumour-masks/sub-01/anat/sub-01_T1w_mask.nii",
    "derivatives/sub-01_resection-mask.nii",
    "sourcedata/drawings/sub-01/lesion.nii",
    "sub-01/sub-01_lesion.nii",
    "sub-01/dwi/sub-01_desc-infarct_mask.nii",
]
OTHERS = [
    "derivatives/flat/sub-011_lesion.nii",
    "derivatives/flat/sub-02_run-01_lesion.nii",
    "derivatives/flat/sub-01/sub-02_lesion.nii",
    "derivatives/flat/sub-02/01_lesion.nii",
    "derivatives/flat/lesion_overlap.nii",
    "derivatives/flat/sub-01_lesion.json",
    "derivatives/flat/sub-01_lesion_volumes.tsv",
    "derivatives/flat/sub-01_lesion.png",
    "derivatives/flat/sub-01_lesion2mni.mat",
    "derivatives/flat/sub-01_lesion_filled.nii",
    "derivatives/flat/sub-01_desc-tumor_T1w.nii",
    "derivatives/flat/sub-01_ses-poststroke_desc-brain_mask.nii",
    "derivatives/flat/sub-01_task-stroke_mask.nii",
    "derivatives/flat/sub-01_keystroke.nii",
    "derivatives/flat/sub-01_roi.nii",
    "derivatives/flat/sub-01_label-L_desc-arcuate_mask.nii",
    "derivatives/flat/sub-01_rec-0a1b2c3d_desc-lesion_mask.nii.gz",
    "derivatives/lesions/sub-01/anat/sub-01_T1w.nii",
    "derivatives/lesions/sub-01/anat/sub-01_desc-brain_mask.nii",
    "derivatives/lesion_study/sub-01/mask.nii",
    "derivatives/stroke/sub-01/mask.nii",
    "derivatives/work/fmriprep_wf/sub-01_lesion.nii",
    "derivatives/.git/sub-01_lesion.nii",
]


def test_a_lesion_is_found_in_any_folder_and_format_and_nothing_else_is(study):
    lesions = {write(study.root / name) for name in LESIONS}
    for name in OTHERS:
        write(study.root / name)
    person = study.find()
    assert {lesion.path for lesion in person.lesions} == lesions
    assert all(lesion.is_mask for lesion in person.lesions)


def test_our_own_outputs_and_work_folder_do_not_count(study):
    ours = study.root / "derivatives/earlier"
    write(ours / "dataset_description.json", {"GeneratedBy": [{"Name": "bids-lateral"}]})
    write(ours / "sub-01/anat/sub-01_desc-lesion_mask.nii.gz")
    work = write(study.root / "derivatives/scratch/sub-01/lesion.nii").parents[1]
    assert found(study, work_dir=work) == set()


def test_beside_fmripreps_folder_only_the_same_studys_folders_count(study, tmp_path_factory):
    disk = tmp_path_factory.mktemp("disk")
    moved = shutil.move(study.derived, disk / "preprocessed")
    mask = write(disk / "lesion_masks/sub-01/sub-01_lesion.nii")
    write(disk / "another_study/sub-01/anat/sub-01_label-lesion_roi.nii")
    assert found(study, derivatives=moved) == {mask}
    moved = shutil.move(moved, disk / "derivatives/preprocessed")
    mask = write(disk / "derivatives/anything/sub-01_lesion.nii")
    assert found(study, derivatives=moved) == {mask}


def test_links_are_followed_once(study, tmp_path_factory):
    disk = tmp_path_factory.mktemp("disk")
    write(disk / "sub-01/lesion.nii")
    (disk / "sub-01/loop").symlink_to(disk / "sub-01")
    (disk / "study").symlink_to(study.root)
    for name in ("first", "second"):
        (study.root / "derivatives" / name).symlink_to(disk)
    assert found(study) == {study.root / "derivatives/first/sub-01/lesion.nii"}


def test_a_mask_in_a_folder_that_bids_does_not_define_is_named_in_a_warning(study):
    path = write(study.root / "lesions/sub-01_label-lesion_roi.nii")
    person = study.find()
    (warning,) = person.warnings
    assert not person.lesions and str(path) in warning
    assert not study.find(lesion_mask=path).warnings


def test_a_mask_in_a_flat_folder_is_applied_in_place_of_its_other_forms(study):
    add_anatomy(study, FIRST)
    flat = study.root / "derivatives/drawn"
    image = nib.load(draw_at(study.root / "drawn.nii"))
    flat.mkdir()
    nib.Nifti1Pair(image.dataobj, None, image.header).to_filename(flat / "sub-01_lesion.img")
    for name in ("sub-01_lesion.voi", "sub-01_label-lesion_probseg.nii", "old/sub-01_lesion.nii"):
        write(flat / name, "unreadable")
    write(study.root / "sourcedata/sub-01_lesion.nrrd", "unreadable")
    assert found(study) == {flat / "sub-01_lesion.img"}
    assert_applied(choose(study))


@pytest.mark.parametrize(
    "name",
    ["sub-01_lesion.nrrd", "sub-01_label-lesion_probseg.nii", "sub-01_lesion_T1w.nii"],
)
def test_what_cannot_be_read_or_may_be_no_mask_withholds_the_verdict(study, name):
    add_anatomy(study, FIRST)
    path = write(study.root / "derivatives/drawn" / name, "NRRD0004")
    if path.suffix == ".nii":
        draw(path, FIRST)
    lesions, notices = choose(study)
    assert not lesions and codes(notices) == NOT_APPLIED and name in notices[0]
    assert_applied(choose(study, lesion_mask=draw_at(study.root / "drawn.nii")))


def test_a_mask_on_an_unaligned_scan_is_not_taken_to_be_on_the_t1(study):
    add_anatomy(study, FIRST)
    path = draw_at(study.root / "derivatives/drawn/sub-01/func/sub-01_lesion.nii")
    assert_applied(choose(study))
    image = nib.Nifti1Image(np.ones((8, 8, 8), np.uint8), np.diag([3.0, 3, 3, 1]))
    image.set_sform(image.affine, "scanner")
    image.to_filename(path)
    assert codes(choose(study)[1]) == NOT_APPLIED


def test_a_sessions_folder_gives_the_masks_session(study):
    write(study.root / "derivatives/drawn/sub-01/ses-post/masks/lesion.nii")
    assert [lesion.session for lesion in study.find().lesions] == ["post"]
