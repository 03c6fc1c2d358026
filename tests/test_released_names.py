"""Whatever a release's tests, benchmarks, tools and docs imported must keep working.

Each line of a listing is a module and a name. A function or class is followed by the parameters
that it had in that release, with ``=`` after those that had a default. Where 0.2.0 and 0.3.0 differ
in the order of a class's fields, those of 0.2.0 are listed as keywords.
"""

import inspect
from pathlib import Path

import pytest

from bids_lateral.aliases import RENAMED_KEYWORDS
from bids_lateral.methods.task.glm import TaskMap

LINES = sorted(
    {
        line
        for listing in Path(__file__).parent.glob("released-*.txt")
        for line in listing.read_text().splitlines()
    }
)


def check_parameters(released, function):
    """Fail unless every call that the released parameters allowed still binds in the same way."""
    signature = inspect.signature(function)
    names = [name.rstrip("=") for name in released if not name.startswith("*")]
    required = [name for name in released if name in names]
    positional = []
    for name in released:
        if name.startswith("*"):
            break
        positional.append(name.rstrip("="))
    assert list(signature.parameters)[: len(positional)] == positional
    for given in (names, required):
        by_position = [name for name in positional if name in given]
        by_keyword = dict.fromkeys(set(given) - set(by_position))
        signature.bind(*by_position, **by_keyword)
    if any(name.startswith("**") for name in released):
        signature.bind_partial(any_other_keyword=None)


@pytest.mark.parametrize("line", LINES)
def test_a_released_name_imports_and_takes_the_same_arguments(line):
    module, _, rest = line.partition(" ")
    name, bracket, parameters = rest.partition("(")
    scope = {}
    exec(f"from {module} import {name}", scope)
    if bracket:
        renamed = RENAMED_KEYWORDS.get(name, {})
        released = parameters.rstrip(")").replace(",", " ").split()
        check_parameters([renamed.get(word, word) for word in released], scope[name])


def test_a_renamed_keyword_reaches_its_field():
    task_map = TaskMap(1, 1, 10, False, decoys="first", wobbles="second", mixing=None)
    assert (task_map.null_maps, task_map.scale_errors) == ("first", "second")


@pytest.mark.parametrize(
    "changed",
    [lambda b, a=0: 0, lambda a: 0, lambda a, b: 0, lambda a, b=0, *, c: 0],
    ids=["reordered", "removed", "now required", "new and required"],
)
def test_a_changed_signature_is_noticed(changed):
    check_parameters(["a", "b="], lambda a, b=0, c=0: 0)
    with pytest.raises((AssertionError, TypeError)):
        check_parameters(["a", "b="], changed)


def test_a_moved_name_is_the_very_same_object_and_others_are_refused():
    from bids_lateral.methods import glm
    from bids_lateral.methods.task.glm import fit_run

    assert glm.fit_run is fit_run
    with pytest.raises(ImportError):
        from bids_lateral.methods.glm import no_such_name  # noqa: F401
