"""The library's messages name arguments. On the command line they name flags instead."""

import re
from collections.abc import Sequence

import typer.main

# name=, name=True or name="value", in backticks or as a word. A number needs the backticks.
_ARGUMENT = re.compile(
    r"(?:(?P<quote>`)|(?<![^\s(]))(?P<name>\w+)="
    r'(?:True|"(?P<text>[^"`]*)"|(?(quote)(?P<number>[^`\s]*)))(?(quote)`|(?=[.,;)]?(?:\s|$)))'
)
_OTHER_NAMES = {"overwrite": "force"}


def with_flags(message: str, app: typer.Typer, arguments: Sequence[str]) -> str:
    """`message` with each argument that the running command has a flag for spelt as that flag."""
    if not _ARGUMENT.search(message):
        return message
    commands = getattr(typer.main.get_command(app), "commands", {})
    running = next((commands[word] for word in arguments if word in commands), None)
    flags = {flag for option in running.params for flag in option.opts} if running else set()

    def as_flag(match: re.Match[str]) -> str:
        flag = "--" + _OTHER_NAMES.get(match["name"], match["name"]).replace("_", "-")
        # A flag that is repeated is singular, where its argument is a list.
        known = flags & {flag} or flags & {flag.removesuffix("s")}
        return (
            f"{known.pop()} {match['text'] or match['number'] or ''}".rstrip()
            if known
            else match[0]
        )

    return _ARGUMENT.sub(as_flag, message)
