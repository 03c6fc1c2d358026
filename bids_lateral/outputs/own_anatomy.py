"""Write the person's T1, the maps that were resampled to it, and the tables of clusters."""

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
    """Add the clusters, the T1 and the resampled maps to a finished analysis.

    Parameters
    ----------
    folder : AnalysisFolder
        The analysis's folder. Its record gains the new files.
    placed : Placed
        What to write.
    sources : sequence of str
        The URIs of the anatomy's files.
    """
    analysis = folder.analysis
    all_sources = list(analysis.sources)
    if placed.brain:
        all_sources += sources
    for record in analysis.maps:
        table = placed.clusters.get(record.files["map"])
        if table is not None:
            table.attrs["Sources"] = all_sources
            name = folder.name("clusters", contrast=record.contrast)
            record.files["clusters"] = folder.write_table(name, table, *TABLES["clusters"])
            thresholds = analysis.details.setdefault("cluster_threshold", {})
            thresholds[record.contrast] = table.attrs["Threshold"]
    if placed.brain is None:
        return
    _write_brain(folder, placed.brain, sources)
    if placed.boldref is not None:
        meaning = "The BOLD image by which the map was aligned with the T1, near the brain."
        analysis.roles["boldref"] = folder.write_map(
            folder.name("boldref"), placed.boldref.geometry, placed.boldref.values, meaning
        )

    def in_t1w(file: str) -> str | None:
        """Return the name of a map in T1w space, writing a resampled copy if need be."""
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
        file = in_t1w(analysis.roles[role]) if role in analysis.roles else None
        if file:
            analysis.roles[f"t1w_{role}"] = file
    for record in analysis.maps:
        file = in_t1w(record.files["map"])
        if file:
            record.files["t1w_map"] = file


def resampled_name(file: str, space: str) -> str:
    """Name a map's copy in T1w space, differently from any map that was analysed there.

    Parameters
    ----------
    file : str
        The analysed map's path.
    space : str
        The template in which it was analysed.

    Returns
    -------
    str
        A BIDS name with no extension.
    """
    *parts, suffix = Path(file).name.partition(".")[0].split("_")
    entities = dict(part.split("-", 1) for part in parts)
    origin = f"{RESAMPLED}{space.replace('+', '')}{entities.get('desc', '').title()}"
    return f"{entity_name(**entities | {'space': NATIVE, 'desc': origin})}_{suffix}"


def _write_brain(folder: AnalysisFolder, brain: OwnBrain, sources: Sequence[str]) -> None:
    """Write the anatomy under a hash of its content, so that analyses can safely share it."""
    images = {"t1w": _image(brain.t1, brain.grid.affine)}
    if brain.lesion is not None:
        images["t1w_lesion"] = _image(brain.lesion.view(np.uint8), brain.grid.affine)
    if brain.template is not None:
        values = brain.template.values.round().astype(np.uint8)
        images["t1w_template"] = _image(values, brain.template.affine)
    tag = hashlib.sha256(b"".join(images.values())).hexdigest()[:8]
    stem = f"sub-{folder.subject}/anat/{entity_name(sub=folder.subject, rec=tag)}"
    described: dict[str, tuple[str, str, dict]] = {
        "t1w": ("desc-brain_T1w", "The T1 in the brain and any lesion.", {"SkullStripped": True}),
        "t1w_lesion": ("desc-lesion_mask", "The lesion, on the T1's grid.", {"Type": "Lesion"}),
        "t1w_template": (
            "desc-template_T1w",
            "The template, as it was registered to the person's brain.",
            {"SkullStripped": True},
        ),
    }
    for role, content in images.items():
        ending, meaning, metadata = described[role]
        path = folder.folder / f"{stem}_{ending}.nii.gz"
        write_sidecar(path, {"Description": meaning, "Sources": sources, **metadata})
        path.write_bytes(igzip.compress(content, mtime=0))
        folder.analysis.roles[role] = folder.register(path)


def _image(values: np.ndarray, affine: np.ndarray) -> bytes:
    """Encode an array as an uncompressed NIfTI file."""
    image = nib.Nifti1Image(values, affine)
    image.set_qform(affine, "aligned")
    image.header.set_xyzt_units("mm")
    return image.to_bytes()
