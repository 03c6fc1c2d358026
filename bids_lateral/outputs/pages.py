"""The files of one report: its page, its methods text and its figures."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bids_lateral.outputs.reruns.ownership import keep_changed, read_list, remove, write_list

# How the figures are named where no list was kept, as up to release 0.2.0.
_UNLISTED_FIGURE = re.compile(
    r"sub-[^_]+(_ses-[^_]+)?(_desc-top10_forest|(_task-[^_]+)?_space-[^_]+"
    r"(_(contrast|stat|seed|desc)-[^_]+)*_(top10|map|curves|motion|design|coverage))\d*\.svg"
    r"|group_.*space-.+_(cohorts|threshold|fraction|boxes|ranks|areas|withRest|agreement"
    r"|concordance|score-.*|stat-[^_]+_map|seed-.+_composite)\d*\.svg"
)


@dataclass(frozen=True)
class ReportFiles:
    """Those of ``<name>.html``. They are listed in the logs, and only listed ones are removed."""

    output_dir: Path
    name: str
    figures: Path

    def prepare(self) -> None:
        """Archive what a new report could overwrite, unless it is as we wrote it."""
        unlisted = dict.fromkeys([*self.texts, *self._named_like_ours()])
        earlier = self._listed()
        keep_changed(self.output_dir, f"report_{self.name}", unlisted | earlier)
        write_list(self._list, self.output_dir, earlier)

    def record(self, figures: Iterable[Path]) -> None:
        """List a finished report, and remove the earlier figures that it did not draw again."""
        files = {*self.texts, *figures}
        remove(self._listed().keys() - files, self.figures.parent)
        write_list(self._list, self.output_dir, files)

    def remove(self) -> None:
        """The report shows numbers that are about to change."""
        files = self._listed()
        keep_changed(self.output_dir, f"report_{self.name}", files)
        remove(files.keys() - set(self.texts), self.figures.parent)
        for path in (*(text for text in self.texts if text in files), self._list):
            path.unlink(missing_ok=True)

    @property
    def texts(self) -> tuple[Path, Path]:
        """The page and its methods."""
        return self.output_dir / f"{self.name}.html", self._log("methods.md")

    @property
    def _list(self) -> Path:
        return self._log("files.json")

    def _log(self, ending: str) -> Path:
        return self.output_dir / "logs" / f"{self.name}_{ending}"

    def _listed(self) -> dict[Path, str | None]:
        listed = read_list(self._list, self.output_dir)
        if listed is None:
            has_page = self.texts[0].exists()
            return dict.fromkeys([*self.texts, *self._named_like_ours()] if has_page else ())
        return {p: v for p, v in listed.items() if p in self.texts or p.parent == self.figures}

    def _named_like_ours(self) -> list[Path]:
        return [p for p in self.figures.glob("*.svg") if _UNLISTED_FIGURE.fullmatch(p.name)]
