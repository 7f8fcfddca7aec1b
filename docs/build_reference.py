"""Write docs/python.md from the docstrings of the public names.

python docs/build_reference.py
"""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel

import waveguide_designer as wd

PAGE = Path(__file__).with_name("python.md")
INTRODUCTION = """\
<!-- Written by docs/build_reference.py. Edit the docstrings, and run it again. -->

# Python reference

```python
import waveguide_designer as wd
```

These names do most jobs.
"""
CONVENTIONS = """\
## All names

The names on this page, as `wd.NAME`, are the public interface, and submodules may change.
`help(wd.NAME)` shows the same text, and the arguments of each method too. `__version__` is the
package's version. Each of the [commands](commands.md) has a function under "Whole jobs".

- **Units** stand in names: `pitch_um`, `rate_per_mm`. A protocol's values are in 1/T, and the
  lengths of a cell in pitches.
- **A launch** is a site, a list of sites (one prediction each), or complex amplitudes as a mapping
  or an array. It is scaled to unit power. Every model takes `record="final"` to keep only the
  output, and `samples_per_period` to record along z.
- **Settings**, such as `Process`, `Writer` and `Design`, are immutable and have the keys of the
  [design file](design-file.md). Each has `replace(key=value)` for a changed copy, `as_table()` for
  its plain values, and `from_table(table)` for the way back.
- **The writers under "Files" do not check the design rules.** `make_layout` and `build` do.
- **Plots** take matplotlib axes as their last positional argument, or make them, and return them.
- **Errors** that you can mend are `DesignError`s, which are `ValueError`s. Warnings are
  `DesignWarning`s.
"""
# Each topic with its modules. The longest match decides, and the order here is that of the page.
TOPICS = {
    "Lattices": "model.cells model.cell model.bond model.lattice model.cuts",
    "Protocols": "model.presets model.protocol model.schedule model.alpha model.drive",
    "Arrays": "model.array model.motion routing.continuous model",
    "Symmetries": "model.symmetry model.operators model.paper",
    "Processes": "glass.process glass",
    "Paths and design rules": "routing.pipeline layout.layout layout routing",
    "Designs": "design.design design.assembly design",
    "Predictions": "simulation.ideal simulation.coupled_modes simulation.prediction simulation",
    "Wave optics": "optics.wave optics",
    "Bands and invariants": "topology.analysis topology",
    "Calibration": "routing.patterns lab.calibration lab",
    "Measurements": "lab.camera studies.process_fit",
    "Studies": "studies",
    "Files": "formats",
    "Plots": "plotting",
    "Whole jobs": "workflows.building workflows",
    "Errors": "errors",
}
_LINE_LENGTH = 100


def public_names() -> dict[str, Any]:
    return {name: getattr(wd, name) for name in wd.__all__ if name != "__version__"}


def front_door() -> dict[str, list[str]]:
    """The names that `help(wd)` leads with, by task."""
    rows = re.findall(r"^ +(\w+) {2,}(.+)$", inspect.cleandoc(wd.__doc__), flags=re.M)
    return {task: names.split(", ") for task, names in rows}


def sections(owner: object) -> dict[str, str]:
    """A numpydoc docstring by heading. The text before the first heading is under ""."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(owner.__doc__ or ""), flags=re.M)
    return dict(zip(["", *parts[1::2]], map(str.strip, parts[::2]), strict=True))


def entries(section: str) -> Iterator[tuple[str, str, str]]:
    """The names, the type and the description of each entry of a section."""
    for entry in filter(None, re.split(r"\n(?=\S)", section)):
        head, _, description = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        yield names, kind, description


def _own_attributes(cls: type) -> dict[str, Any]:
    """With those of bases that hold a part of `cls`. What many classes share is described once."""
    parts = [base for base in cls.__mro__[:0:-1] if base.__name__ in ("Paths", "Rates")]
    return {name: member for part in (*parts, cls) for name, member in vars(part).items()}


def members(cls: type) -> dict[str, Any]:
    """The functions behind the public methods and properties of `cls`."""
    found = {}
    for name, member in _own_attributes(cls).items():
        if isinstance(member, property | cached_property):
            member = member.fget if isinstance(member, property) else member.func
        member = getattr(member, "__func__", member)
        if inspect.isfunction(member) and not name.startswith(("_", "model_")):
            found[name] = member
    return found


def parameters(owner: Any) -> list[inspect.Parameter]:
    """Of a function, or of a class's constructor."""
    if inspect.isclass(owner) and issubclass(owner, BaseException):
        return []
    return [
        p for p in inspect.signature(owner).parameters.values() if p.name not in ("self", "cls")
    ]


def _default(parameter: inspect.Parameter) -> str:
    if parameter.default is parameter.empty:
        return ""
    plain = type(parameter.default) in (type(None), bool, int, float, complex, str, tuple)
    return f"={parameter.default!r}".replace("'", '"') if plain else "=…"


def _arguments(owner: Any) -> list[str]:
    words, starred = [], False
    for each in parameters(owner):
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words += ["*"] * (each.kind is each.KEYWORD_ONLY and not starred)
        starred |= bool(stars) or each.kind is each.KEYWORD_ONLY
        words.append(stars + each.name + _default(each))
    return words


def _signature(name: str, owner: Any) -> str:
    lines = [f"{name}("]
    for word in _arguments(owner):
        if len(lines[-1]) + len(word) + 1 > _LINE_LENGTH:
            lines.append(" " * (len(name) + 1))
        lines[-1] += f"{word}, "
    return "\n".join(line.rstrip() for line in lines).removesuffix(",") + ")"


def _prose(text: str) -> str:
    """Markdown for a docstring's text. A star outside backticks is a complex conjugate."""
    return re.sub(r"(`[^`]*`|^ {4}.*)|[*<]", lambda m: m[1] or f"\\{m[0]}", text, flags=re.M)


def _one_line(text: str) -> str:
    return _prose(" ".join(text.split()))


def _bullets(heading: str, section: str) -> Iterator[str]:
    for names, kind, description in entries(section):
        if heading in ("Returns", "Yields") and not kind:
            label = _one_line(names)
        else:
            label = f"`{names}`" + (f" ({_one_line(kind)})" if kind else "")
        yield f"- {label}" + (f": {_one_line(description)}" if description.strip() else "")


def _is_result(owner: Any) -> bool:
    """Users read such a class, and do not call it."""
    if not inspect.isclass(owner) or issubclass(owner, BaseModel):
        return False
    is_record = dataclasses.is_dataclass(owner) or issubclass(owner, tuple | BaseException)
    return is_record and "Parameters" not in sections(owner)


def _blocks(name: str, owner: Any) -> Iterator[str]:
    yield f"### `{name}`"
    if not _is_result(owner):
        yield f"```text\n{_signature(name, owner)}\n```"
    for heading, text in sections(owner).items():
        if heading == "Examples":
            yield (
                "```pycon\n" + text.removeprefix(">>> import waveguide_designer as wd\n") + "\n```"
            )
        elif heading in ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"):
            yield from (f"**{heading}**", "\n".join(_bullets(heading, text)))
        else:
            yield from [f"**{heading}**"] * bool(heading) + [_prose(text)]
    lines = []
    for member, function in members(owner).items() if inspect.isclass(owner) else ():
        is_property = isinstance(_own_attributes(owner)[member], property | cached_property)
        call = "" if is_property else f"({', '.join(_arguments(function))})"
        lines.append(f"- `{member}{call}`: {_one_line(sections(function)[''])}")
    if lines:
        yield from ("**Methods and properties**", "\n".join(lines))


def _by_topic() -> dict[str, list[str]]:
    """Within a topic: module by module, and what a user calls before what it returns."""
    topic_of = {module: topic for topic, modules in TOPICS.items() for module in modules.split()}
    places = {}
    for name, owner in public_names().items():
        module = owner.__module__.partition(".")[2]
        start = max((m for m in topic_of if f"{module}.".startswith(f"{m}.")), key=len)
        places[name] = topic_of[start], _is_result(owner), list(topic_of).index(start), module
    ordered = sorted(places, key=lambda name: (places[name], name))
    return {topic: [name for name in ordered if places[name][0] == topic] for topic in TOPICS}


def page() -> str:
    topics, owners = _by_topic(), public_names()
    anchors, seen = {}, {topic.lower() for topic in topics}
    for name in (name for names in topics.values() for name in names):
        # Headings that differ only in letter case get numbered anchors.
        anchors[name] = name.lower() + "-1" * (name.lower() in seen)
        seen.add(name.lower())
    rows = [
        f"| [{topic}](#{topic.lower().replace(' ', '-')}) | "
        + ", ".join(f"[`{name}`](#{anchors[name]})" for name in names)
        + " |"
        for topic, names in topics.items()
    ]
    first = [
        f"| {task} | [`{name}`](#{anchors[name]}) | "
        + _one_line(sections(owners[name])[""].partition("\n\n")[0]).replace("|", "\\|")
        + " |"
        for task, names in front_door().items()
        for name in names
    ]
    blocks = [
        INTRODUCTION.rstrip(),
        "\n".join(["| To | Use | |", "|---|---|---|", *first]),
        CONVENTIONS.rstrip(),
        "\n".join(["| Topic | Names |", "|---|---|", *rows]),
    ]
    for topic, names in topics.items():
        blocks.append(f"## {topic}")
        blocks += (block for name in names for block in _blocks(name, owners[name]))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
