"""A design that was derived from another, as a short file that stands alone.

The user's own settings come first, each change is marked, and the process comes last with one
line for each of its tables.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from ...design.design import FORMAT, Design

_LINE_WIDTH = 100
# A comment quotes the value that a setting had, up to this many characters.
_LONGEST_OLD_VALUE = 50


def compact_design(design: Design, given: Design) -> str:
    """The TOML text of `design`, with a comment on each value that is not that of `given`."""
    values, before = design.as_table(), given.as_table()
    stated = given.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    unusual = design.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    process = values.pop("process")
    lines = [f"format = {FORMAT}"]
    tables = []
    for name, value in values.items():
        if not isinstance(value, dict):
            if name != "format" and name in unusual:
                lines += _assignment(name, value)
            continue
        old = before.get(name, {})
        kept = [
            key
            for key in value
            if key in stated.get(name, ())
            or key in unusual.get(name, ())
            or value[key] != old.get(key)
        ]
        # An empty [writer] or [sample] differs from none at all.
        if kept or Design.model_fields[name].default is None:
            tables += ["", f"[{name}]", *_marked({key: value[key] for key in kept}, old)]
    lines += tables
    lines += ["", "# The whole process, so that this file needs no other.", "[process]"]
    # Laws are too long to quote as they were.
    lines += _marked(process, before["process"], quote=False)
    text = "\n".join(lines) + "\n"
    # A chip depends on this file, so a table that a short form cannot hold gets the long one.
    same = Design.from_table(tomllib.loads(text)).as_table() == design.as_table()
    return text if same else tomli_w.dumps(design.as_table())


def _marked(
    table: Mapping[str, Any], old: Mapping[str, Any], *, quote: bool = True
) -> Iterator[str]:
    """The lines of a table: first what stayed, and then what changed."""
    for key in sorted(table, key=lambda key: quote and table[key] != old.get(key)):
        first, *rest = _assignment(key, table[key])
        if table[key] != old.get(key):
            was = _inline(old[key]) if quote and key in old else ""
            first += (
                f"  # changed from {was}" if 0 < len(was) <= _LONGEST_OLD_VALUE else "  # changed"
            )
        yield from (first, *rest)


def _assignment(key: str, value: Any) -> list[str]:
    """One line, or one for each entry of a long list of tables or lists."""
    line = f"{_key(key)} = {_inline(value)}"
    nested = isinstance(value, list) and all(isinstance(entry, dict | list) for entry in value)
    if len(line) <= _LINE_WIDTH or not nested:
        return [line]
    return [f"{_key(key)} = [", *(f"    {_inline(entry)}," for entry in value), "]"]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(value: Any) -> str:
    """A value as TOML on one line."""
    if isinstance(value, dict):
        entries = ", ".join(f"{_key(key)} = {_inline(entry)}" for key, entry in value.items())
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
