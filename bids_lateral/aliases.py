"""Where the code of earlier releases has gone, so that programs written against them still run."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each released module, and the modules that hold its names now.
MOVED = {
    "methods.areas": "methods.indices.areas",
    "methods.bootstrap": "methods.indices.bootstrap",
    "methods.bursts": "methods.rest.bursts",
    "methods.correlations": "methods.rest.correlations methods.rest.cuts",
    "methods.denoise": "methods.rest.denoise",
    "methods.design": "methods.task.design",
    "methods.exchange_interval": "methods.rest.exchange_interval",
    "methods.fchc": "methods.rest.fchc",
    "methods.glm": "methods.task.glm methods.task.design",
    "methods.index_draws": "methods.indices.resampled",
    "methods.indices": "methods.indices.formulas",
    "methods.noise_test": "methods.task.noise_test",
    "methods.rest_uncertainty": "methods.rest.uncertainty",
    "methods.score_interval": "methods.verdict.score_interval",
    "methods.seed": "methods.seed.correlation",
    "methods.seed_blocks": "methods.seed.blocks",
    "methods.seed_null": "methods.seed.null",
    "methods.summary": "methods.verdict.summary",
    "methods.task_uncertainty": "methods.task.uncertainty",
    "methods.thinning": "methods.rest.thinning",
    "methods.time_blocks": "methods.rest.time_blocks",
    "methods.verdict": "methods.verdict.rules",
    "outputs.connectivity": "analysis.seed.columns",
    "outputs.laterality": "analysis.columns",
    "outputs.records": "analysis.records",
    "outputs.stage": "outputs.folder",
    "workflow.branches": "workflow.steps",
    "workflow.gather": "outputs.gather",
    "workflow.group.facts": "analysis.group.phenotypes",
    "workflow.group.reading": "analysis.group.people",
    "workflow.group.seeds": "analysis.group.seeds",
    "workflow.group.strata": "analysis.group.strata",
    "workflow.jobs": "inputs.plan outputs.reruns",
    "workflow.measure": "analysis.measure",
    "workflow.reference": "outputs.placement",
    "workflow.rest": "workflow.steps",
    "workflow.seed": "analysis.seed.iterate",
    "workflow.task": "workflow.steps",
}
RENAMED = {
    "Facts": "Phenotypes",
    "Stage": "AnalysisFolder",
    "analyse_rest": "fill_folder",
    "analyse_task": "fill_folder",
    "read_facts": "read_phenotypes",
    "read_stage": "read_analysis",
    "read_stage_rows": "read_rows",
    "_summary_table": "summarise_stored",
}
_PREFIX = "bids_lateral."


def moved_names(module: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a module whose names have moved."""

    def find(name: str) -> Any:
        if not name.startswith("__"):
            for home in MOVED[module.removeprefix(_PREFIX)].split():
                names = vars(import_module(_PREFIX + home))
                if RENAMED.get(name, name) in names:
                    return names[RENAMED.get(name, name)]
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """The ``__getattr__`` of a package whose names are loaded from their modules on first use."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return find


class _Finder(MetaPathFinder, Loader):
    """Asked last, so only about modules that no longer exist."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        is_moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self, is_package=True) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_names(module.__name__)


sys.meta_path.append(_Finder())
