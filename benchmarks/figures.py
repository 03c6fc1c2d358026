"""The participant's charts and brain pictures, beside matplotlib and nilearn.plotting.

Each comparison draws the same data both ways in one process, and gives the ratio of CPU time and
of the bytes that the figures add to the page. Importing matplotlib is counted for the charts,
since nothing else in a participant's run needs it, and no other import is.
"""

import base64
import io
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image

from benchmarks.commands import clinic_run
from benchmarks.results import Check, Result

# The reports' SVG files have this many pixels to the inch of a matplotlib figure.
_PIXELS_PER_INCH = 114
_MNI_HEIGHTS = (-12, 0, 12, 24, 36, 48)
_TURNS = 2


def charts(scratch: Path) -> Iterator[Result]:
    """Draw every line plot of a 2 mm participant's report, from the same panels."""
    yield compare_charts(clinic_run(scratch, 0)[1] / "out")


def brain_slices(scratch: Path) -> Iterator[Result]:
    """Draw that participant's task map at three thresholds, with two regions outlined."""
    yield compare_slices(clinic_run(scratch, 0)[1] / "out")


def compare_charts(output_dir: Path) -> Result:
    """Record the panels of sub-01's report, and draw them both ways."""
    from bids_lateral.report.drawing.charts import chart
    from bids_lateral.report.drawing.plots import draw_panels
    from bids_lateral.report.participant import charts as module
    from bids_lateral.report.participant.report import write_participant_report

    with mock.patch.object(module, "draw_panels", wraps=draw_panels) as recorded:
        write_participant_report(output_dir, "01")
    calls = recorded.call_args_list
    with_matplotlib = chart(_matplotlib_panels)
    return _compare(
        f"a participant's {len(calls)} charts",
        "matplotlib, with its import",
        lambda: [draw_panels(*call.args, **call.kwargs).svg for call in calls],
        lambda: [with_matplotlib(*call.args, **call.kwargs).svg for call in calls],
        _matplotlib_import_seconds(),
    )


def compare_slices(output_dir: Path) -> Result:
    """Draw three rows of six slices both ways, on the template's T1."""
    from matplotlib.figure import Figure
    from nilearn import plotting

    from bids_lateral.brain.regions.atlas import template_t1
    from bids_lateral.outputs.participant import read_participant
    from bids_lateral.report.drawing import brains
    from bids_lateral.report.drawing.slices import Slices
    from bids_lateral.report.participant.results import results_of
    from bids_lateral.report.participant.scenes import Scene

    task = results_of(read_participant(output_dir, "01"))[0]
    scene = Scene(output_dir, task.analysis, ())
    geometry = scene.geometry
    values = scene.map_of(task.record)
    masks = {name: scene.masks[name] for name in ("frontal", "temporal")}
    thresholds = (2.0, 3.1, 5.0)

    def ours() -> list[str]:
        canvas = Slices(geometry, scene.frame, scene.anatomy)
        layers = [brains.top_layer("Task", values, cut, 10, "t") for cut in thresholds]
        return [brains.draw_brains(canvas, layers, brains.outlines(canvas, masks)).lighter]

    def theirs() -> list[str]:
        figure = Figure(figsize=(10, 2 * len(thresholds)))
        image = geometry.to_image(np.fmax(values, 0))
        for axes, cut in zip(figure.subplots(len(thresholds)), thresholds, strict=True):
            display = plotting.plot_stat_map(
                image,
                template_t1(geometry.space),
                cut_coords=_MNI_HEIGHTS,
                display_mode="z",
                threshold=cut,
                vmax=10,
                axes=axes,
                figure=figure,
                # Its quickest setting.
                resampling_interpolation="nearest",
            )
            for mask in masks.values():
                display.add_contours(geometry.to_image(mask.astype(np.float32)), levels=[0.5])
        return [_as_svg(figure)]

    return _compare("three rows of slices, 2 mm", "nilearn's `plot_stat_map`", ours, theirs)


def brain_surfaces(scratch: Path) -> Iterator[Result]:
    """Draw a simulated map on four views of the inflated fsLR surface."""
    from matplotlib.figure import Figure
    from nilearn import plotting

    from bids_lateral.brain.regions.atlas import sulcal_depth, surface_mesh, template_geometry
    from bids_lateral.report.drawing import brains
    from bids_lateral.report.drawing.surfaces import Hemispheres

    geometry = template_geometry("fsLR")
    values = 8 * np.prod(np.sin(geometry.template_xyz / 15), axis=1)
    views = (("left", "lateral"), ("left", "medial"), ("right", "medial"), ("right", "lateral"))

    def ours() -> list[str]:
        layer = brains.signed_layer("Task", values, 8, "t")
        return [brains.draw_brains(Hemispheres(geometry), [layer], []).lighter]

    def theirs() -> list[str]:
        figure = Figure(figsize=(10, 2.5))
        row = figure.subplots(1, len(views), subplot_kw={"projection": "3d"})
        for axes, (side, view) in zip(row, views, strict=True):
            letter = side[0].upper()
            first = geometry.n_vertices * (side == "right")
            plotting.plot_surf_stat_map(
                surface_mesh(geometry, letter, "inflated"),
                values[first : first + geometry.n_vertices],
                bg_map=sulcal_depth(geometry, letter),
                hemi=side,
                view=view,
                colorbar=False,
                axes=axes,
            )
            # As vectors, the triangles would take tens of megabytes.
            axes.set_rasterized(True)
        return [_as_svg(figure)]

    yield _compare("four views of an fsLR map", "nilearn's `plot_surf_stat_map`", ours, theirs)


def _matplotlib_panels(figure, rows: Sequence, left: int = 90, gap: int = 110) -> None:
    """Draw what `draw_panels` draws, with matplotlib and no layout engine."""
    from bids_lateral.report.drawing.charts import panels

    grid = panels(
        figure,
        (len(rows), len(rows[0])),
        height=rows[0][0].height / _PIXELS_PER_INCH,
        left=left / _PIXELS_PER_INCH,
        gap=gap / _PIXELS_PER_INCH,
    )
    for row, row_of_axes in zip(rows, grid, strict=True):
        for panel, axes in zip(row, row_of_axes, strict=False):
            if panel.image:
                image = Image.open(io.BytesIO(base64.b64decode(panel.image.partition(",")[2])))
                extent = (panel.x.low, panel.x.high, panel.y.low, panel.y.high)
                axes.imshow(image, "gray", aspect="auto", interpolation="none", extent=extent)
            for line in panel.lines:
                pen = line.pen
                if pen.fill:
                    axes.fill(line.x, line.y, color=pen.colour, alpha=pen.fill, label=pen.label)
                else:
                    axes.plot(line.x, line.y, color=pen.colour, lw=pen.width, label=pen.label)
            axes.set(xlim=(panel.x.low, panel.x.high), xlabel=panel.x.label, title=panel.title)
            axes.set(ylim=(panel.y.low, panel.y.high), ylabel=panel.y.label)
            if panel.y.named:
                axes.set_yticks(list(panel.y.named), list(panel.y.named.values()))


def _matplotlib_import_seconds() -> float:
    """Measure the CPU time of importing matplotlib in a process that has the report loaded."""
    code = (
        "import time, bids_lateral.report.participant.report\n"
        "start = time.process_time()\n"
        "import matplotlib.figure, matplotlib.backends.backend_svg\n"
        "print(time.process_time() - start)"
    )
    return float(subprocess.check_output([sys.executable, "-c", code]))


def _as_svg(figure) -> str:
    """Save a figure as SVG, with its images at the resolution of ours."""
    import matplotlib as mpl

    buffer = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg", dpi=_PIXELS_PER_INCH)
    return buffer.getvalue()


def _cost(draw: Callable[[], list[str]]) -> tuple[float, float, int]:
    """Return the least CPU time in seconds, the kB of SVG, and the number of figures."""
    seconds = []
    for _ in range(_TURNS):
        start = time.process_time()
        figures = draw()
        seconds.append(time.process_time() - start)
    kilobytes = sum(len(svg.encode()) for svg in figures) / 1000
    return min(seconds), kilobytes, sum("</svg>" in svg for svg in figures)


def _compare(
    work: str, peer: str, ours: Callable, theirs: Callable, import_seconds: float = 0
) -> Result:
    """Compare the costs. Our own drawing code is worth keeping only if it is much cheaper."""
    our_seconds, our_size, our_count = _cost(ours)
    their_seconds, their_size, their_count = _cost(theirs)
    their_seconds += import_seconds
    speed = their_seconds / our_seconds
    size = our_size / their_size
    return Result(
        work,
        peer,
        f"{our_seconds:.2g} CPU-s, {our_size:.0f} kB",
        f"{their_seconds:.2g} CPU-s, {their_size:.0f} kB",
        "at least 5×, no larger",
        (Check(f"{speed:.0f}× faster", speed >= 5), Check(f"{size:.2f} of the size", size <= 1)),
        Check(f"figures: {our_count} and {their_count}", our_count == their_count > 0),
    )
