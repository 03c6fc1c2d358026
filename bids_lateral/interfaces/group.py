"""The interfaces of the group level, which read only the participant level's outputs."""

import pickle
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from isal import igzip
from nipype.interfaces.base import Directory, File, TraitedSpec, traits
from threadpoolctl import threadpool_limits

from bids_lateral.analysis.group.maps import MapSums
from bids_lateral.analysis.group.phenotypes import Phenotypes, read_phenotypes
from bids_lateral.interfaces.option_traits import CheckedInterface, with_options
from bids_lateral.options.declaration import Option, declared_options
from bids_lateral.outputs.group.folder import group_folder, publish_group
from bids_lateral.outputs.group.people import read_person
from bids_lateral.outputs.group.results import group_subjects, write_maps, write_statistics
from bids_lateral.outputs.participant import stored_participants
from bids_lateral.settings import GroupSettings, Settings, all_options, make_settings

# nipype keeps only the text of a failure, so a step leaves the error itself in its folder.
ERROR_FILE = "error.pkl"
FILTERS = ("participants", "sessions", "tasks", "spaces")


def group_options() -> dict[str, Option]:
    """List by name the options that the group level's steps take."""
    filters = {name: all_options()[name] for name in FILTERS}
    return filters | declared_options(GroupSettings)


@with_options(group_options())
class _GroupInputs(TraitedSpec):
    in_dir = Directory(exists=True, resolve=True, mandatory=True, desc="the participants' outputs")
    bids_dir = Directory(resolve=True, mandatory=True, desc="holds participants.tsv and phenotype/")


class _ReadInputs(_GroupInputs):
    batches = traits.List(traits.List(traits.Str), mandatory=True, desc="people's labels")
    batch = traits.Int(0, usedefault=True, desc="which of the batches to read")


class _ReadOutputs(TraitedSpec):
    people_file = File(exists=True, desc="each person's numbers")
    sums_file = File(exists=True, desc="the running sums of their maps")


class _PoolInputs(_GroupInputs):
    in_files = traits.List(File(exists=True), usedefault=True, desc="from ReadPeople")


class _Folder(TraitedSpec):
    out_dir = Directory(exists=True, desc="all that was written")


class _TablesOutputs(_Folder):
    out_table = File(exists=True, desc="everyone's rows: laterality.tsv")
    out_tables = traits.List(File(exists=True), desc="every table that applies to the study")
    reference_file = File(exists=True, desc="the reference cohort, if it has three people")


class _PublishInputs(_GroupInputs):
    tables_dir = Directory(exists=True, mandatory=True, desc="from GroupTables")
    maps_dir = Directory(exists=True, mandatory=True, desc="from GroupMaps")


class _GroupStep(CheckedInterface):
    """The base of the group's steps: it builds the settings, and saves any exception."""

    input_spec: Any = _PoolInputs
    output_spec: Any = _Folder
    # Never cached, because a folder's contents can change while its name does not.
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        settings = make_settings(self.inputs.bids_dir, self.inputs.in_dir, **self.given_options())
        try:
            phenotypes = read_phenotypes(settings, stored_participants(settings.output_dir))
            with threadpool_limits(1):
                self._work(settings, phenotypes, Path(runtime.cwd))
        except BaseException as error:
            Path(runtime.cwd, ERROR_FILE).write_bytes(pickle.dumps(error))
            raise
        return runtime

    def _work(self, settings: Settings, phenotypes: Phenotypes, cwd: Path) -> None:
        """Do the step's work in the node's folder, ``cwd``."""
        raise NotImplementedError

    def _new_folder(self, cwd: Path) -> Path:
        """Make a new folder within ``cwd``, and set it as the ``out_dir`` output."""
        self._results["out_dir"] = mkdtemp(prefix="group-", dir=cwd)
        return Path(self._results["out_dir"])


class ReadPeople(_GroupStep):
    """Reduce a batch of people to a few numbers each, and the running sums of their maps."""

    input_spec = _ReadInputs
    output_spec = _ReadOutputs

    def _work(self, settings: Settings, phenotypes: Phenotypes, cwd: Path) -> None:
        batch = self.inputs.batch
        sums = MapSums()
        people_file = cwd / f"people-{batch:04}.pklz"
        sums_file = cwd / f"sums-{batch:04}.pklz"
        with igzip.open(people_file, "wb") as file:
            for subject in self.inputs.batches[batch]:
                person = read_person(settings, subject)
                sums.add(person, phenotypes.cohort_of(person.name))
                # The maps are in the sums now, so only the numbers are stored.
                person.maps = []
                person.seeds = [item._replace(maps=[]) for item in person.seeds]
                pickle.dump(person, file)
        with igzip.open(sums_file, "wb", compresslevel=1) as file:
            pickle.dump(sums, file)
        self._results.update(people_file=str(people_file), sums_file=str(sums_file))


class GroupTables(_GroupStep):
    """Write every table of the group level, in a new folder within the working directory.

    Parameters
    ----------
    in_dir, bids_dir : path
        The participant level's output folder, which is only read, and the study's folder.
    participants, sessions, tasks, spaces, subgroup : list of str, optional
        Who and what to include, as the command's options say it.
    cohort_column, handedness_column, standard_column : str, optional
        Columns of participants.tsv or phenotype/.
    covariates, behaviours : list of str, optional
        Further such columns.
    in_files : list of path, optional
        The ``people_file`` of `ReadPeople` nodes. Without them, it reads the people itself.

    Examples
    --------
    >>> step = GroupTables(in_dir="out", bids_dir="bids", cohort_column="cohort")
    >>> Path(step.run().outputs.out_table).name
    'laterality.tsv'
    """

    output_spec = _TablesOutputs

    def _work(self, settings: Settings, phenotypes: Phenotypes, cwd: Path) -> None:
        folder = self._new_folder(cwd)
        if self.inputs.in_files:
            people = _load(self.inputs.in_files)
        else:
            people = (read_person(settings, subject) for subject in group_subjects(settings))
        write_statistics(folder, people, phenotypes, settings)
        self._results["out_table"] = str(folder / "laterality.tsv")
        self._results["out_tables"] = sorted(map(str, folder.glob("*.tsv")))
        reference = folder / "reference.json"
        if reference.exists():
            self._results["reference_file"] = str(reference)


class GroupMaps(_GroupStep):
    """Write the mean maps, peaks and composite maps, from the ``sums_file`` of `ReadPeople`."""

    def _work(self, settings: Settings, phenotypes: Phenotypes, cwd: Path) -> None:
        total = MapSums()
        for sums in _load(self.inputs.in_files):
            if not total.merge(sums):
                # The grids differ. Resampling the sums would blur them, so add each person again.
                for name in sorted(set().union(*sums.members.values())):
                    person = read_person(settings, name.removeprefix("sub-"))
                    total.add(person, phenotypes.cohort_of(name))
            del sums  # Free this batch before the next is loaded.
        write_maps(self._new_folder(cwd), total)


class PublishGroup(_GroupStep):
    """Replace the group's earlier results in ``in_dir``, keeping users' files."""

    input_spec = _PublishInputs

    def _work(self, settings: Settings, phenotypes: Phenotypes, cwd: Path) -> None:
        folder = group_folder(settings)
        tables, maps = Path(self.inputs.tables_dir), Path(self.inputs.maps_dir)
        publish_group(settings.output_dir, folder, tables, maps)
        self._results["out_dir"] = str(folder)


def _load(paths: Iterable[str]) -> Iterator[Any]:
    """Yield the objects that the batches stored, in the order of the batches."""
    for path in sorted(paths, key=lambda path: Path(path).name):
        with igzip.open(path) as file:
            while file.peek(1):
                yield pickle.load(file)
