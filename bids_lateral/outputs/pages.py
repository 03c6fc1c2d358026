"""Keeping track of a report's files: its page, its methods text and its figures."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bids_lateral.outputs.reruns.ownership import keep_changed, read_list, remove, write_list

# Releases up to 0.2.0 kept no list of their figures, so those are recognised by name.
_UNLISTED_FIGURE = re.compile(
    r"sub-[^_]+(_ses-[^_]+)?(_desc-top10_forest|(_task-[^_]+)?_space-[^_]+"
    r"(_(contrast|stat|seed|desc)-[^_]+)*_(top10|map|curves|motion|design|coverage))\d*\.svg"
    r"|group_.*space-.+_(cohorts|threshold|fraction|boxes|ranks|areas|withRest|agreement"
    r"|concordance|score-.*|stat-[^_]+_map|seed-.+_composite)\d*\.svg"
)


@dataclass(frozen=True)
class ReportFiles:
    """The files of one report.

    They are listed in ``logs/<name>_files.json``. Only listed files are ever removed, and one that
    the user has edited is archived first.

    Attributes
    ----------
    output_dir : Path
        The output folder.
    name : str
        The page's file name, without ``.html``.
    figures : Path
        The folder of its figures.
    """

    output_dir: Path
    name: str
    figures: Path

    def prepare(self) -> None:
        """Archive any edited file that a new report could overwrite."""
        unlisted = dict.fromkeys([*self.texts, *self._named_like_ours()])
        earlier = self._listed()
        keep_changed(self.output_dir, f"report_{self.name}", unlisted | earlier)
        write_list(self._list, self.output_dir, earlier)

    def record(self, figures: Iterable[Path]) -> None:
        """List the files of a finished report, and remove the figures of earlier ones.

        Parameters
        ----------
        figures : iterable of Path
            The figures that were just written.
        """
        files = {*self.texts, *figures}
        remove(self._listed().keys() - files, self.figures.parent)
        write_list(self._list, self.output_dir, files)

    def remove(self) -> None:
        """Remove the report, because the results that it shows are about to change."""
        files = self._listed()
        keep_changed(self.output_dir, f"report_{self.name}", files)
        remove(files.keys() - set(self.texts), self.figures.parent)
        for path in self.texts:
            if path in files:
                path.unlink(missing_ok=True)
        self._list.unlink(missing_ok=True)

    @property
    def texts(self) -> tuple[Path, Path]:
        """The paths of the page and of its methods text."""
        return self.output_dir / f"{self.name}.html", self._log("methods.md")

    @property
    def _list(self) -> Path:
        return self._log("files.json")

    def _log(self, ending: str) -> Path:
        return self.output_dir / "logs" / f"{self.name}_{ending}"

    def _listed(self) -> dict[Path, str | None]:
        """Return the files of the earlier report, each with its checksum if that is known."""
        listed = read_list(self._list, self.output_dir)
        if listed is None:
            page, _ = self.texts
            if not page.exists():
                return {}
            return dict.fromkeys([*self.texts, *self._named_like_ours()])
        # An edited list must not lead to the removal of files outside the report.
        return {
            path: checksum
            for path, checksum in listed.items()
            if path in self.texts or path.parent == self.figures
        }

    def _named_like_ours(self) -> list[Path]:
        """Find the figures whose names are those that release 0.2.0 gave."""
        return [p for p in self.figures.glob("*.svg") if _UNLISTED_FIGURE.fullmatch(p.name)]
