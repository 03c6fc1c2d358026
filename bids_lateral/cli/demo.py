"""``bids-lateral-demo``: simulate a small study, analyse it, and compare with what was planted."""

import argparse
import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bids_lateral.cli import app
from bids_lateral.cli.exits import run_command
from bids_lateral.cli.limits import available_cpus, limit_threads
from bids_lateral.cli.parser import Parser
from bids_lateral.errors import InputError
from bids_lateral.options import values
from bids_lateral.simulate.study import DEMO_PEOPLE, NOISY_PERSON, Person, Study

logger = logging.getLogger(__name__)

_MARKER = ".bids-lateral-demo"
_GROUP_OPTIONS = shlex.split(
    "--cohort-column cohort --handedness-column handedness --behaviour vocabulary"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bids-lateral-demo`` on ``argv`` or the process's arguments; return the exit status."""
    parser = Parser("bids-lateral-demo", "Simulate a small study, and run both levels on it.")
    parser.add_argument(
        "output_dir",
        type=values.any_path,
        metavar="DIR",
        help="the folder for the study and its results: a new one, or an earlier demo's",
    )
    parser.add_argument(
        "--people",
        type=int,
        choices=range(1, len(DEMO_PEOPLE) + 1),
        default=len(DEMO_PEOPLE),
        metavar="N",
        help="the number of people to simulate (default and maximum: %(default)s); the full study "
        "is followed by one more person, whose data are too noisy for a verdict",
    )
    return run_command(_run, parser.parse_args(argv))


def _run(arguments: argparse.Namespace) -> list[str]:
    """Simulate and analyse the study, print the results, and return the failures."""
    study = Study(DEMO_PEOPLE[: arguments.people], task_runs=2, anatomy=True)
    folder = arguments.output_dir
    limit_threads(available_cpus())
    bids_dir = folder / "bids"
    output_dir = folder / "out"
    noisy_bids_dir = folder / "noisy" / "bids"
    noisy_output_dir = folder / "noisy" / "out"
    with _replacing_earlier_demo(folder, bids_dir, output_dir, noisy_bids_dir, noisy_output_dir):
        failures = _analyse(study, bids_dir, output_dir, participant=(), group=_GROUP_OPTIONS)
        is_full_study = study.people == DEMO_PEOPLE
        if is_full_study:
            noisy_study = replace(study, people=(NOISY_PERSON,), rest_volumes=0)
            failures += _analyse(noisy_study, noisy_bids_dir, noisy_output_dir, participant=())
        failures += _compare(study, output_dir)
        if is_full_study:
            failures += _show_noisy(noisy_output_dir)
        print(f"\nOpen {output_dir / 'group.html'}")
        return failures


def _analyse(study: Study, bids_dir: Path, output_dir: Path, **levels: Sequence[str]) -> list[str]:
    """Write a simulated study, and run each of the named levels with its options."""
    from bids_lateral.simulate.dataset import write_study

    write_study(study, bids_dir, lambda person: logger.info("Simulating sub-%s.", person.label))
    failures = []
    for level, options in levels.items():
        command = [str(bids_dir), str(output_dir), level, *options]
        logger.info("\n$ bids-lateral %s", shlex.join(command))
        failures += app.run(app.build_parser().parse_args(command))
    return failures


def _compare(study: Study, output_dir: Path) -> list[str]:
    """Print the planted and the found side of each person, and return the disagreements."""
    failures = []
    print("\nSimulated data. A positive LI means left.")
    maps = ("task frontal", "task temporal", "rest frontal", "rest temporal")
    print(_line("person", "planted", "found", *maps))
    for person in study.people:
        found, *indices = _findings(output_dir, person)
        print(_line(f"sub-{person.label}", person.side, found, *indices))
        if found != person.side:
            failures.append(f"sub-{person.label}: planted {person.side}, but found {found}.")
    for person in study.people:
        if person.lesion:
            print(f"\nA patient with a lesion mask: {output_dir / f'sub-{person.label}.html'}")
    return failures


def _show_noisy(output_dir: Path) -> list[str]:
    """Print the verdict of the noisy person, and return a failure if it names a side."""
    name = f"sub-{NOISY_PERSON.label}"
    found = _findings(output_dir, NOISY_PERSON)[0]
    print(f"A person too noisy to call (found: {found}): {output_dir / f'{name}.html'}")
    return [] if found == "inconclusive" else [f"{name}: too noisy to call, but found {found}."]


@contextmanager
def _replacing_earlier_demo(folder: Path, *ours: Path) -> Iterator[None]:
    """Remove the files that an earlier demo listed, and list those that this one writes."""
    from bids_lateral.outputs.reruns import ownership

    def files() -> set[Path]:
        return {file for path in ours for file in path.rglob("*") if file.is_file()}

    marker = folder / _MARKER
    for path in ours:
        if path.exists() and not marker.exists():
            raise InputError(path, "it exists, and no demo made it", "Choose a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    marker.touch()
    earlier = ownership.read_list(marker, folder) or {}
    ownership.keep_changed(folder, "demo", earlier)
    ownership.remove(earlier, folder)
    for path in ours:
        # A dataset that is still here was not listed by a demo, so it is kept.
        if (path / "dataset_description.json").exists():
            ownership.move_aside(path, path)
    others = files()
    try:
        yield
    finally:
        ownership.write_list(marker, folder, files() - others)


def _findings(output_dir: Path, person: Person) -> list[str]:
    """Return a person's verdict, followed by each frontal and temporal LI with its own verdict."""
    from bids_lateral.analysis.columns import HEADLINE
    from bids_lateral.outputs.participant import read_participant

    outputs = read_participant(output_dir, person.label)
    regions = "measure in ('task', 'fchc') and roi in ('frontal', 'temporal')"
    rows = outputs.table.query(f"method == {HEADLINE!r} and {regions}")
    indices = [f"{row.li:+.2f} {row.verdict}" for row in rows.itertuples()]
    return [next(iter(outputs.summary["verdict"]), "nothing"), *indices]


def _line(person: str, planted: str, found: str, *indices: str) -> str:
    """Format one row of the printed table."""
    return f"{person:8}{planted:11}{found:14}{''.join(f'{index:20}' for index in indices)}".rstrip()
