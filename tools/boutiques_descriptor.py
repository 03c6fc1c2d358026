"""Print the Boutiques descriptor that the parser implies: redirect it to boutiques.json."""

import argparse
import json
from typing import Any

from bids_lateral.cli.exits import EXIT_CODES
from bids_lateral.cli.parser import build_parser
from bids_lateral.options import values
from bids_lateral.version import __version__

_PATH_TYPES = (values.any_path, values.existing_file)
# Boutiques stages files that must exist already; these two are made by the run.
_CREATED = ("output_dir", "work_dir")


def describe() -> dict[str, Any]:
    parser = build_parser()
    actions = [
        action
        for action in parser._actions
        if action.help != argparse.SUPPRESS and action.dest not in ("help", "version")
    ]
    inputs = [_input(action) for action in sorted(actions, key=lambda a: bool(a.option_strings))]
    return {
        "name": parser.prog,
        "description": parser.description,
        "author": "The bids-lateral developers",
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(item["value-key"] for item in inputs)]),
        "container-image": {"type": "docker", "image": "bids-lateral", "entrypoint": True},
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "Results", "path-template": "[OUTPUT_DIR]"}],
        "error-codes": [{"code": c, "description": text} for c, text in EXIT_CODES.items() if c],
        "tags": {"domain": ["neuroimaging", "fmri"], "application-type": "bids-app"},
    }


def _input(action: argparse.Action) -> dict[str, Any]:
    flag = next((option for option in action.option_strings if option.startswith("--")), None)
    name = flag[2:].replace("-", "_") if flag else action.dest
    item: dict[str, Any] = {
        "id": name,
        "name": name.replace("_", " "),
        "description": action.help,
        "type": _type(action),
        "optional": bool(flag),
        "value-key": f"[{name.upper()}]",
    }
    if flag:
        item["command-line-flag"] = flag
    if action.metavar == "N":
        item["integer"] = True
    if action.nargs == "+":
        item["list"] = True
    elif isinstance(action, argparse._AppendAction):
        item |= {"list": True, "list-separator": f" {flag} "}
    if action.choices:
        item["value-choices"] = list(action.choices)
    return item


def _type(action: argparse.Action) -> str:
    if action.nargs == 0:
        return "Flag"
    if action.type in _PATH_TYPES and action.dest not in _CREATED:
        return "File"
    is_number = action.metavar == "N" or action.type in (values.non_negative, values.gigabytes)
    return "Number" if is_number else "String"


if __name__ == "__main__":
    print(json.dumps(describe(), indent=2))
