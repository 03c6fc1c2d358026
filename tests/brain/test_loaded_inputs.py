"""Loaded images and tables are read as their files are, and a repeat is not another run."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_lateral import map_laterality
from bids_lateral.analysis.records import Analysis
from bids_lateral.brain.io.images import read_map
from bids_lateral.brain.spaces import MNI6
from bids_lateral.errors import InputError
from bids_lateral.inputs.direct.given import given_maps, given_runs
from bids_lateral.inputs.tables import read_table

AFFINE = np.diag([4.0, 4, 4, 1])


def save(path, seed, shape=(5, 5, 5)):
    path.parent.mkdir(exist_ok=True)
    values = np.random.default_rng(seed).standard_normal(shape).astype("f4")
    nib.save(nib.Nifti1Image(values, AFFINE), path)
    return path


def maps_of(images):
    return given_maps(images, "01", Analysis("task", None, "words", MNI6), None)


def runs_of(images, **files):
    analysis = Analysis("task", None, "words", MNI6)
    return given_runs(images, "01", analysis, None, {"repetition_time": 2.0}, **files)


def test_loaded_maps_with_one_file_name_are_two_runs(tmp_path):
    paths = [save(tmp_path / f"run{n}.feat/zstat1.nii.gz", n) for n in (1, 2)]
    maps = maps_of([nib.load(path) for path in paths])
    assert len({statmap.name for statmap in maps}) == 2
    for statmap, path in zip(maps, paths, strict=True):
        values = read_map(statmap.paths, MNI6).values
        np.testing.assert_array_equal(values, nib.load(path).get_fdata().ravel())


def test_loaded_series_keep_their_own_masks_and_tables(tmp_path):
    bold = [nib.load(save(tmp_path / f"{n}/bold.nii", n, (5, 5, 5, 9))) for n in (1, 2)]
    masks = [nib.load(save(tmp_path / f"{n}/mask.nii", n)) for n in (1, 2)]
    tables = [pd.DataFrame({"onset": [n]}) for n in (1, 2)]
    runs = runs_of(bold, mask=masks, events=tables, confounds=tables)
    # Whatever is remembered by file must not confuse them.
    assert len({file for run in runs for file in run.files}) == 8
    assert [read_table(run.events)["onset"].item() for run in runs] == ["1", "2"]


def test_loaded_hemispheres_of_two_runs_are_paired_by_folder(tmp_path):
    images = []
    for name in ("1/rh.z.gii", "2/lh.z.gii", "2/rh.z.gii", "1/lh.z.gii"):
        array = nib.gifti.GiftiDataArray(np.full(10242, len(images), "f4"))
        images.append(nib.GiftiImage(darrays=[array]))
        images[-1].set_filename(tmp_path / name)
    values = [read_map(statmap.paths).values for statmap in maps_of(images)]
    assert [(each[0], each[-1]) for each in values] == [(3, 0), (1, 2)]


@pytest.mark.parametrize("repeat", ["path", "copy", "loaded"])
@pytest.mark.parametrize(("read", "shape"), [(maps_of, (5, 5, 5)), (runs_of, (5, 5, 5, 9))])
def test_a_repeat_is_counted_once_with_a_warning(tmp_path, repeat, read, shape):
    first, other = (save(tmp_path / f"{n}.nii.gz", n, shape) for n in (1, 2))
    copy = shutil.copy(first, tmp_path / "copy.nii.gz")
    again = {"path": first, "copy": copy, "loaded": nib.load(first)}[repeat]
    kept = read([first, other, again])
    assert [record.files[0] for record in kept] == [first, other]
    assert "1.nii.gz" in kept[0].warnings[0]
    assert "counted once" in kept[0].warnings[0]


def test_pairs_with_equal_headers_are_not_repeats(tmp_path):
    assert len(maps_of([save(tmp_path / f"{n}.hdr", n) for n in (1, 2)])) == 2


def test_messages_name_a_loaded_image(tmp_path):
    loaded = nib.load(save(tmp_path / "run1.feat/zstat1.nii.gz", 0))
    with pytest.raises(InputError, match=r"run1.feat.zstat1.nii.gz \(in memory\)"):
        map_laterality(loaded)
    with pytest.raises(InputError, match=r"map1 \(in memory\)"):
        map_laterality(nib.Nifti1Image(loaded.get_fdata(), AFFINE))
