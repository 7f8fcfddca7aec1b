"""`help()` is enough to work from, and docs/python.md says the same."""

import dataclasses
import inspect
import json
import re
import runpy
from types import SimpleNamespace

import pytest
from cases import ROOT

import waveguide_designer as wd
from waveguide_designer.glass.process import PROCESS_PRESETS
from waveguide_designer.model.cells import CELL_TYPES
from waveguide_designer.model.preset_values import PRESETS

reference = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/build_reference.py")))
PUBLIC = reference.public_names()
MAIN_NAMES = (
    "preset Protocol Lattice Cell unit_cell WaveguideArray Process Design load_design "
    "make_schedule make_layout make_chip check_layout write_gds write_machine_code read_layout "
    "simulate_ideal simulate_layout simulate_wave similarity analyze compare tolerance build"
)


def is_ours(owner):
    return owner.__module__.startswith("waveguide_designer")


def everything():
    """The public names, and the methods and properties of their classes and of the bases."""
    found = dict(PUBLIC)
    for cls in filter(inspect.isclass, PUBLIC.values()):
        for base in filter(is_ours, cls.__mro__):
            found |= {f"{base.__name__}.{k}": v for k, v in reference.members(base).items()}
    return found


def gaps_in(owner):
    sections = reference.sections(owner)
    named = {
        name.strip(" *\\")
        for heading in ("Parameters", "Attributes")
        for names, _, _ in reference.entries(sections.get(heading, ""))
        for name in names.split(",")
    }
    arguments = {each.name for each in reference.parameters(owner) if each.name[0] != "_"}
    gaps = sorted(arguments - named)
    # A dataclass without a docstring gets its signature as one.
    if not sections[""] or sections[""].startswith(f"{owner.__name__}("):
        gaps.append("a summary")
    if not inspect.isclass(owner):
        gaps += [f"{name} is no argument" for name in sorted(named - arguments)]
        # The summary of a property, or of a method without arguments, is its result.
        gives = inspect.signature(owner).return_annotation is not None
        is_context = inspect.isgeneratorfunction(getattr(owner, "__wrapped__", None))
        if arguments and gives and not is_context and not {"Returns", "Yields"} & set(sections):
            gaps.append("the result")
    return gaps


def test_every_argument_and_result_is_documented():
    assert {name: gaps for name, owner in everything().items() if (gaps := gaps_in(owner))} == {}


def test_gaps_are_found():
    def scaled(length_um, factor) -> float:
        """Scale a length.

        Parameters
        ----------
        length_um, count : float
        """

    @dataclasses.dataclass
    class Bare:
        size: int

    assert gaps_in(scaled) == ["factor", "count is no argument", "the result"]
    assert gaps_in(Bare) == ["size", "a summary"]


def test_help_leads_with_about_twenty_public_names():
    names = [name for row in reference.front_door().values() for name in row]
    assert 15 <= len(names) <= 25 and set(names) <= set(PUBLIC)


def test_the_root_grows_slowly():
    """Every name at the root is there for good. A result's type need not be one."""
    released = json.loads((ROOT / "tests/released/format-1/surface.json").read_bytes())["names"]
    assert len(set(wd.__all__) - set(released)) <= 15


def test_the_main_names_have_an_example():
    assert [name for name in MAIN_NAMES.split() if ">>>" not in PUBLIC[name].__doc__] == []


@pytest.mark.parametrize(
    ("function", "choices"),
    [(wd.preset, PRESETS), (wd.Process.preset, PROCESS_PRESETS), (wd.unit_cell, CELL_TYPES)],
)
def test_help_lists_the_ready_made_choices(function, choices):
    assert set(choices) <= set(re.findall(r"[\w-]+", function.__doc__))


def test_the_page_is_not_stale():
    is_fresh = reference.PAGE.read_text(encoding="utf-8") == reference.page()
    assert is_fresh, "Run `python docs/build_reference.py`."
