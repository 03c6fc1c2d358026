"""Print the manual's page of options, as the parsers imply it: ``make generated``."""

import argparse
import re

from bids_lateral.cli import maps, parser, scan
from bids_lateral.cli.exits import EXIT_CODES

_OPENING = """<!-- To change this page, change the parsers and run `make generated`. -->

# Commands and options

Options may be spelled with underscores, as in `--participant_label`. Labels may keep their prefix,
as in `sub-01`. `bids-lateral-demo DIR [--people N]` simulates a small study and analyses it."""
_USAGES = {
    parser.build_parser: "BIDS_DIR OUTPUT_DIR {participant,group}",
    maps.build_parser: "MAP [MAP ...]",
    scan.build_parser: "BOLD [BOLD ...] -o DIR",
}


def page() -> str:
    parts, known = [_OPENING], set()
    for build, usage in _USAGES.items():
        command, shared = build(), []
        parts += [f"## {command.prog}", f"```\n{command.prog} {usage} [options]\n```"]
        for groups in (command._action_groups[:2], *([g] for g in command._action_groups[2:])):
            rows = []
            for action in (a for group in groups for a in group._group_actions if _is_shown(a)):
                if (row := (_names(action), _marked(str(action.help)))) in known:
                    shared.append(f"`{action.option_strings[-1]}`")
                else:
                    rows.append(row)
                known.add(row)
            if rows and len(groups) == 1:
                title = str(groups[0].title)
                parts.append(f"### {title[0].upper()}{title[1:]}")
            parts += [_table("option", rows)] if rows else []
        parts += [f"As above, it also takes {', '.join(shared)}."] if shared else []
    statuses = _table("status", [(str(code), text) for code, text in EXIT_CODES.items()])
    note = "Runs left out for motion are only warnings, as long as their analysis has a result."
    return "\n\n".join([*parts, "## Exit status", statuses, note]) + "\n"


def _is_shown(action: argparse.Action) -> bool:
    return action.help != argparse.SUPPRESS and action.dest not in ("help", "version")


def _names(action: argparse.Action) -> str:
    value = str(action.metavar or action.dest.upper()) + (" ..." if action.nargs == "+" else "")
    names = [*action.option_strings] or [""]
    names[-1] = names[-1] if action.nargs == 0 else f"{names[-1]} {value}".strip()
    return ", ".join(f"`{name}`" for name in names)


def _marked(text: str) -> str:
    """Flags and file patterns as code, which Markdown leaves alone."""
    return re.sub(r"(?<![\w-])--[a-z0-9-]+|[\w.-]*[*{][\w*{}.-]*\w}?", r"`\g<0>`", text)


def _table(first: str, rows: list[tuple[str, str]]) -> str:
    lines = (f"| {name} | {meaning} |" for name, meaning in rows)
    return "\n".join([f"| {first} | meaning |", "|---|---|", *lines])


if __name__ == "__main__":
    print(page(), end="")
