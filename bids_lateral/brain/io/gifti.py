"""Read GIFTI maps and series, which have one file for each hemisphere."""

from functools import partial
from io import IOBase
from typing import cast
from xml.etree import ElementTree

import nibabel as nib
import numpy as np

from bids_lateral.brain.io.hemispheres import LEFT, RIGHT, Hemisphere, find_side
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.io.storage import check_size, open_bytes, readable, require_content
from bids_lateral.errors import InputError

EXTENSIONS = (".gii", ".gii.gz")
_SIDE_OF_STRUCTURE = {"CortexLeft": LEFT, "CortexRight": RIGHT}
_MESH_INTENTS = ("NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE")
# Copying one column at a time would miss the processor's cache on every value.
_ARRAYS_PER_COPY = 16


def read_header(path: Source) -> Hemisphere:
    """Read a GIFTI file's size and side, parsing no further than the start of its first values.

    Parameters
    ----------
    path : Path or MemoryFile
        The file.

    Returns
    -------
    Hemisphere
    """
    require_content(path)
    attributes: dict[str, dict[str, str]] = {}
    stated_sides = set()
    with readable(path), open_bytes(path) as file:
        for event, element in ElementTree.iterparse(file, ("start", "end")):
            attributes.setdefault(element.tag, element.attrib)
            if element.tag == "Data":
                break
            if event == "end" and element.findtext("Name") == "AnatomicalStructurePrimary":
                structure = element.findtext("Value", "").strip()
                if structure in _SIDE_OF_STRUCTURE:
                    stated_sides.add(_SIDE_OF_STRUCTURE[structure])
        first_array = attributes["DataArray"]
        n_vertices = int(first_array["Dim0"])
        n_columns = max(1, int(first_array.get("Dim1", 1)))
        n_volumes = int(attributes["GIFTI"]["NumberOfDataArrays"]) * n_columns
    if first_array.get("Intent") in _MESH_INTENTS:
        raise InputError(path, "this is a mesh, with no values on it", "Give a .func.gii file.")
    side = find_side(path, stated_sides)
    check_size(path, n_vertices, n_volumes)
    read_into = partial(_read_vertices, path, n_vertices)
    return Hemisphere(path, side, n_vertices, n_volumes, read_into)


def _read_vertices(path: Source, n_vertices: int, vertices: np.ndarray, out: np.ndarray) -> None:
    with readable(path), open_bytes(path) as file:
        image = nib.GiftiImage.from_stream(cast(IOBase, file))
        arrays = [array.data for array in image.darrays]
        if any(array is None or len(array) != n_vertices for array in arrays):
            raise ValueError("its arrays differ in length")
        arrays = [array.reshape(n_vertices, -1) for array in arrays]
        if sum(array.shape[1] for array in arrays) != out.shape[1]:
            raise ValueError("it does not hold as many arrays as it says")
    column = 0
    for start in range(0, len(arrays), _ARRAYS_PER_COPY):
        block = np.hstack(arrays[start : start + _ARRAYS_PER_COPY])[vertices]
        out[:, column : column + block.shape[1]] = block
        column += block.shape[1]
