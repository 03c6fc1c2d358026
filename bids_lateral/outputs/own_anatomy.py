"""Writing the person's T1, the maps that were resampled to it, and the tables of clusters."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from bids_lateral.analysis.own_anatomy import Placed
from bids_lateral.brain.registration.own_brain import OwnBrain
from bids_lateral.brain.spaces import NATIVE
from bids_lateral.inputs.anatomy.own_anatomy import RESAMPLED
from bids_lateral.inputs.names import entity_name
from bids_lateral.outputs.files import read_sidecar, sidecar_of, write_sidecar
from bids_lateral.outputs.folder import TABLES, AnalysisFolder


def write_placed(folder: AnalysisFolder, placed: Placed, sources: Sequence[str]) -> None:
    """Add to a finished analysis. ``sources`` are the URIs of the anatomy's files."""
    analysis = folder.analysis
    all_sources = [*analysis.sources, *(sources if placed.brain else ())]
    for record in analysis.maps:
        if (table := placed.clusters.get(record.files["map"])) is not None:
            table.attrs["Sources"] = all_sources
            name = folder.name("clusters", contrast=record.contrast)
            record.files["clusters"] = folder.write_table(name, table, *TABLES["clusters"])
            thresholds = analysis.details.setdefault("cluster_threshold", {})
            thresholds[record.contrast] = table.attrs["Threshold"]
    if placed.brain is None:
        return
    _write_brain(folder, placed.brain, sources)

    def in_t1w(file: str) -> str | None:
        if placed.grid is None or file not in placed.maps:
            return file if analysis.space == NATIVE else None
        metadata = read_sidecar(sidecar_of(folder.folder / file))
        metadata |= {"Sources": all_sources, "ResampledFrom": f"bids::{file}"}
        meaning = (
            f"{metadata.pop('Description')} Analysed in {analysis.space}, and resampled to the "
            "person's T1w space for viewing."
        )
        name = resampled_name(file, analysis.space)
        return folder.write_map(name, placed.grid, placed.maps[file], meaning, **metadata)

    for role in ("regions", "mean_bold"):
        if role in analysis.roles and (file := in_t1w(analysis.roles[role])):
            analysis.roles[f"t1w_{role}"] = file
    for record in analysis.maps:
        if file := in_t1w(record.files["map"]):
            record.files["t1w_map"] = file


def resampled_name(file: str, space: str) -> str:
    """The name of a map's copy in T1w space, which no map that was analysed there can have."""
    *parts, suffix = Path(file).name.partition(".")[0].split("_")
    entities = dict(part.split("-", 1) for part in parts)
    origin = f"{RESAMPLED}{space.replace('+', '')}{entities.get('desc', '').title()}"
    return f"{entity_name(**entities | {'space': NATIVE, 'desc': origin})}_{suffix}"


def _write_brain(folder: AnalysisFolder, brain: OwnBrain, sources: Sequence[str]) -> None:
    """Named for their content, so that analyses share them and a rerun never changes another's."""
    images = {"t1w": _image(brain, brain.t1)}
    if brain.lesion is not None:
        images["t1w_lesion"] = _image(brain, brain.lesion.view(np.uint8))
    tag = hashlib.sha256(b"".join(images.values())).hexdigest()[:8]
    stem = f"sub-{folder.subject}/anat/{entity_name(sub=folder.subject, rec=tag)}"
    described: dict[str, tuple[str, str, dict]] = {
        "t1w": ("desc-brain_T1w", "The T1 in the brain and any lesion.", {"SkullStripped": True}),
        "t1w_lesion": ("desc-lesion_mask", "The lesion, on the T1's grid.", {"Type": "Lesion"}),
    }
    for role, content in images.items():
        ending, meaning, metadata = described[role]
        path = folder.folder / f"{stem}_{ending}.nii.gz"
        write_sidecar(path, {"Description": meaning, "Sources": sources, **metadata})
        path.write_bytes(igzip.compress(content, mtime=0))
        folder.analysis.roles[role] = folder.register(path)


def _image(brain: OwnBrain, values: np.ndarray) -> bytes:
    image = nib.Nifti1Image(values, brain.grid.affine)
    image.set_qform(brain.grid.affine, "aligned")
    image.header.set_xyzt_units("mm")
    return image.to_bytes()
