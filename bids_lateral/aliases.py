"""The alias table: where the modules and names of earlier releases are now.

A released module that no longer exists is made from this table when it is imported. One that
still exists, but has lost a name, ends with ``__getattr__ = moved_names(__name__)``.
"""

import sys
from collections.abc import Callable, Mapping
from functools import wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import iter_modules
from types import ModuleType
from typing import Any, TypeVar

# Each released module, and the modules that hold its names now.
MOVED: dict[str, list[str]] = {
    "analysis.clusters": ["analysis.task.clusters"],
    "analysis.design": ["analysis.task.design"],
    "analysis.group": ["analysis.group.common"],
    "analysis.maps": ["analysis.task.finished_maps"],
    "analysis.panel": ["analysis.task.panel"],
    "analysis.seed.tests": ["analysis.seed.measurements"],
    "analysis.task": ["analysis.task.fit"],
    "brain.alignment": ["brain.geometry.resampling"],
    "brain.anatomy": ["brain.regions.labels"],
    "brain.atlas": ["brain.regions.atlas"],
    "brain.cifti": ["brain.io.cifti"],
    "brain.folding": ["analysis.task.folding"],
    "brain.formats": ["brain.io.formats"],
    "brain.geodesic": ["brain.geometry.geodesic"],
    "brain.geometry": ["brain.geometry.base"],
    "brain.gifti": ["brain.io.gifti"],
    "brain.images": ["brain.io.images"],
    "brain.layers": ["brain.regions.layers"],
    "brain.lesion_space": ["brain.regions.lesion_space"],
    "brain.lesions": ["brain.regions.lesions"],
    "brain.masks": ["brain.regions.masks"],
    "brain.memory_file": ["brain.io.memory_file"],
    "brain.meshes": ["brain.geometry.meshes"],
    "brain.native": ["brain.geometry.native"],
    "brain.nifti": ["brain.io.nifti"],
    "brain.opening": ["brain.io.opening"],
    "brain.own_brain": ["brain.registration.own_brain"],
    "brain.plausibility": ["brain.io.map_kinds"],
    "brain.regions": ["brain.regions.definitions"],
    "brain.resampling": ["brain.geometry.resampling"],
    "brain.storage": ["brain.io.storage"],
    "brain.surface": ["brain.geometry.surface"],
    "brain.transforms": ["brain.registration.transforms"],
    "brain.volume": ["brain.geometry.volume"],
    "brain.volume_series": ["brain.io.volume_series"],
    "cli.values": ["options.values"],
    "inputs.confounds": ["inputs.design.confounds"],
    "inputs.contrasts": ["inputs.design.contrasts"],
    "inputs.denoised": ["inputs.bids.denoised"],
    "inputs.discovery": ["inputs.bids.discovery"],
    "inputs.events": ["inputs.design.events"],
    "inputs.expressions": ["inputs.design.expressions"],
    "inputs.fmriprep": ["inputs.bids.fmriprep", "inputs.bids.releases", "inputs.bids.pipelines"],
    "inputs.given": ["inputs.direct.given"],
    "inputs.index": ["inputs.bids.index"],
    "inputs.lesion_files": ["inputs.anatomy.lesion_files"],
    "inputs.lesion_routes": ["inputs.anatomy.lesion_routes"],
    "inputs.matching": ["inputs.bids.matching"],
    "inputs.model": ["inputs.statsmodel.model"],
    "inputs.model_design": ["inputs.statsmodel.design"],
    "inputs.model_steps": ["inputs.statsmodel.steps"],
    "inputs.model_variables": ["inputs.statsmodel.variables"],
    "inputs.motion": ["inputs.design.motion"],
    "inputs.own_anatomy": ["inputs.anatomy.own_anatomy"],
    "inputs.pauses": ["inputs.design.pauses"],
    "inputs.runs": ["inputs.bids.runs"],
    "inputs.scan": ["inputs.direct.scan"],
    "inputs.scan_events": ["inputs.direct.scan_events"],
    "inputs.scan_timing": ["inputs.direct.scan_timing"],
    "inputs.selection": ["inputs.bids.selection"],
    "inputs.sessions": ["inputs.bids.sessions"],
    "inputs.spaces": ["inputs.bids.spaces"],
    "inputs.statmaps": ["inputs.bids.statmaps"],
    "inputs.task_contrasts": ["inputs.design.task_contrasts"],
    "inputs.tasks": ["inputs.bids.tasks"],
    "inputs.timing": ["inputs.design.timing"],
    "methods.areas": ["methods.indices.formulas"],
    "methods.bootstrap": ["methods.indices.bootstrap"],
    "methods.bursts": ["methods.rest.time_blocks"],
    "methods.correlations": ["methods.rest.correlations", "methods.rest.cuts"],
    "methods.denoise": ["methods.rest.denoise"],
    "methods.design": ["methods.task.design"],
    "methods.exchange_interval": ["methods.rest.exchange_interval"],
    "methods.fchc": ["methods.rest.fchc"],
    "methods.glm": ["methods.task.glm", "methods.task.design"],
    "methods.group": ["methods.group.samples"],
    "methods.group.rules": ["methods.seed.regions", "methods.group.samples"],
    "methods.index_draws": ["methods.indices.resampled"],
    "methods.indices": ["methods.indices.formulas", "methods.indices.table"],
    "methods.indices.areas": ["methods.indices.formulas"],
    "methods.indices.formulas": ["methods.indices.table"],
    "methods.noise_test": ["methods.task.activation"],
    "methods.rest.bursts": ["methods.rest.time_blocks"],
    "methods.rest.thinning": ["methods.rest.uncertainty"],
    "methods.rest_uncertainty": ["methods.rest.uncertainty"],
    "methods.score_interval": ["methods.verdict.score_interval"],
    "methods.seed": ["methods.seed.correlation"],
    "methods.seed_blocks": ["methods.seed.blocks"],
    "methods.seed_null": ["methods.seed.null"],
    "methods.summary": ["methods.verdict.summary"],
    "methods.task.noise_test": ["methods.task.activation"],
    "methods.task.response": ["methods.task.design"],
    "methods.task_uncertainty": ["methods.task.uncertainty"],
    "methods.thinning": ["methods.rest.uncertainty"],
    "methods.time_blocks": ["methods.rest.time_blocks"],
    "methods.verdict.summary": ["methods.verdict.findings", "methods.verdict.statements"],
    "methods.verdict": ["methods.verdict.rules"],
    "outputs.connectivity": ["analysis.seed.columns"],
    "outputs.earlier": ["outputs.reruns.earlier"],
    "outputs.group": ["outputs.group.folder"],
    "outputs.group_people": ["outputs.group.people"],
    "outputs.group_results": ["outputs.group.results"],
    "outputs.group_tables": ["outputs.group.tables"],
    "outputs.laterality": ["analysis.columns"],
    "outputs.ownership": ["outputs.reruns.ownership"],
    "outputs.placement": ["outputs.group.placement"],
    "outputs.publishing": ["outputs.reruns.publishing"],
    "outputs.records": ["analysis.records"],
    "outputs.reference": ["outputs.group.reference"],
    "outputs.reruns": ["outputs.reruns.planning"],
    "outputs.stage": ["outputs.folder"],
    "report.backdrops": ["report.drawing.backdrops"],
    "report.blocks": ["report.page.blocks"],
    "report.brains": ["report.drawing.brains"],
    "report.charts": ["report.drawing.charts"],
    "report.citations": ["report.page.citations"],
    "report.forest": ["report.drawing.forest"],
    "report.gallery": ["report.drawing.gallery"],
    "report.group": ["report.group.report"],
    "report.group_charts": ["report.group.charts"],
    "report.group_maps": ["report.group.maps"],
    "report.group_methods": ["report.group.methods"],
    "report.group_standard": ["report.group.standard"],
    "report.group_tables": ["report.group.tables"],
    "report.index_tables": ["report.participant.index_tables"],
    "report.maps": ["report.participant.maps"],
    "report.methods": ["report.participant.methods"],
    "report.methods_indices": ["report.participant.methods_indices"],
    "report.overview": ["report.participant.overview"],
    "report.page": ["report.page.render"],
    "report.participant": ["report.participant.report"],
    "report.participant_charts": ["report.participant.charts"],
    "report.plots": ["report.drawing.plots"],
    "report.quality": ["report.participant.quality"],
    "report.results": ["report.participant.results"],
    "report.scenes": ["report.participant.scenes"],
    "report.slices": ["report.drawing.slices"],
    "report.study": ["report.group.study"],
    "report.style": ["report.drawing.style"],
    "report.surfaces": ["report.drawing.surfaces"],
    "report.thresholds": ["report.participant.thresholds"],
    "report.viewer": ["report.participant.viewer"],
    "workflow.branches": ["workflow.steps"],
    "workflow.gather": ["outputs.gather"],
    "workflow.group.facts": ["analysis.group.phenotypes"],
    "workflow.group.reading": ["analysis.group.people"],
    "workflow.group.seeds": ["analysis.group.seeds"],
    "workflow.group.strata": ["analysis.group.strata"],
    "workflow.jobs": ["inputs.plan", "outputs.reruns.planning"],
    "workflow.measure": ["analysis.measure"],
    "workflow.reference": ["outputs.group.placement"],
    "workflow.rest": ["workflow.steps", "methods.rest.uncertainty"],
    "workflow.seed": ["analysis.seed.iterate"],
    "workflow.task": ["workflow.steps", "methods.task.uncertainty", "methods.task.activation"],
}
# Each released name that has changed or has moved by itself, and its present path.
RENAMED: dict[str, str] = {
    "analysis.person.settle_standing": "analysis.person.mark_language_tasks",
    "analysis.task.judged_map": "analysis.task.evidence.gather_evidence",
    "analysis.group.people.Person": "analysis.group.people.GroupMember",
    "brain.gifti.GiftiFiles": "brain.io.opening.open_hemispheres",
    "brain.memory_file.as_path": "brain.io.memory_file.as_source",
    "brain.nifti.open_nifti": "brain.io.file_types.open_file",
    "inputs.model_steps.Section": "inputs.statsmodel.steps.ModelSection",
    "inputs.tasks.Ground": "inputs.bids.tasks.LanguageReason",
    "outputs.group_tables.Table": "outputs.group.tables.TableSpec",
    "outputs.stage.Stage": "outputs.folder.AnalysisFolder",
    "outputs.stage.read_stage": "outputs.folder.read_analysis",
    "outputs.stage.read_stage_rows": "outputs.folder.read_rows",
    "report.backdrops.Block": "report.drawing.backdrops.ByteVolume",
    "report.brains.Layer": "report.drawing.brains.MapLayer",
    "report.results.Result": "report.participant.results.MapEntry",
    "report.study.Stratum": "report.group.study.NamedStratum",
    "report.study.Study": "report.group.study.GroupView",
    "workflow.gather._summary_table": "outputs.gather.summarise_stored",
    "workflow.group.facts.Facts": "analysis.group.phenotypes.Phenotypes",
    "workflow.group.facts.read_facts": "analysis.group.phenotypes.read_phenotypes",
    "workflow.group.reading.Person": "analysis.group.people.GroupMember",
    "workflow.rest.analyse_rest": "workflow.steps.fill_folder",
    "workflow.task.analyse_task": "workflow.steps.fill_folder",
}
# By class, each released keyword that has changed, and its present name.
RENAMED_KEYWORDS = {"TaskMap": {"decoys": "null_maps", "wobbles": "scale_errors"}}
_PREFIX = "bids_lateral."
_Class = TypeVar("_Class", bound=type)


def with_released_keywords(cls: _Class) -> _Class:
    """Let a class's constructor also take the keywords that `RENAMED_KEYWORDS` lists for it."""
    renamed, initialise = RENAMED_KEYWORDS[cls.__name__], vars(cls)["__init__"]

    @wraps(initialise)
    def translating(self: Any, *values: Any, **keywords: Any) -> None:
        initialise(self, *values, **{renamed.get(key, key): v for key, v in keywords.items()})

    cls.__init__ = translating  # type: ignore[misc]
    return cls


def moved_names(module: str) -> Callable[[str], Any]:
    """Make the ``__getattr__`` of a module whose names have moved.

    Parameters
    ----------
    module : str
        The module's full released name, such as ``bids_lateral.brain.geometry``.

    Returns
    -------
    callable
        Takes a released name, and returns the object from its present module.
    """
    released = module.removeprefix(_PREFIX)

    def find(name: str) -> Any:
        if f"{released}.{name}" in RENAMED:
            home, _, new_name = RENAMED[f"{released}.{name}"].rpartition(".")
            return getattr(import_module(_PREFIX + home), new_name)
        # Python asks for a package's submodule here first, and imports it only on a refusal.
        if not name.startswith("__") and name not in _submodules(module):
            for home in MOVED.get(released, ()):
                present = import_module(_PREFIX + home)
                if hasattr(present, name):
                    return getattr(present, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Make the ``__getattr__`` of a package that imports its names on first use.

    Parameters
    ----------
    package : str
        The package's full name.
    homes : mapping of str to str
        For each name, the module within the package that defines it.

    Returns
    -------
    callable
        Takes a name, and returns the object.
    """

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return find


def _submodules(module: str) -> list[str]:
    folders = vars(sys.modules[module]).get("__path__", [])
    return [found.name for found in iter_modules(folders)]


class _MovedModuleFinder(MetaPathFinder, Loader):
    """An import hook that Python asks last, and so only about modules that no longer exist."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        is_moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self, is_package=True) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_names(module.__name__)


sys.meta_path.append(_MovedModuleFinder())
