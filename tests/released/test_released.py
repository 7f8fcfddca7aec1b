"""Programs and designs written for a release keep working. The recorded files are never edited."""

import json
from pathlib import Path

import numpy as np
import pytest
import released_surface as now

import waveguide_designer as wd

FOLDER = Path(__file__).parent / "0.1.0"
RELEASED = json.loads((FOLDER / "surface.json").read_bytes())


def broken_calls(released, current):
    """The released parameters that moved or changed, and the new ones that a call must give."""
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    broken = []
    for place, (name, kind, default) in enumerate(released):
        new_place, new_kind, new_default = by_name.pop(name, (None, None, None))
        positional = kind.startswith("POSITIONAL")
        if (
            new_kind not in (kind, "POSITIONAL_OR_KEYWORD")
            or (positional and new_place != place)
            or default not in (new_default, "required")
        ):
            broken.append(name)
    return broken + [
        name
        for name, (_, kind, default) in by_name.items()
        if default == "required" and not kind.startswith("VAR")
    ]


def test_the_check_notices_a_moved_a_changed_and_a_new_required_parameter():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert broken_calls([a, b], [a, b, ["c", "KEYWORD_ONLY", "0"]]) == []
    assert broken_calls([a, b], [b, a]) == ["a", "b"]
    assert broken_calls([a, b], [a, ["b", "POSITIONAL_OR_KEYWORD", "2"]]) == ["b"]
    assert broken_calls([a], [a, ["c", "KEYWORD_ONLY", "required"]]) == ["c"]


def test_names_and_signatures():
    assert set(RELEASED["names"]) <= set(wd.__all__)
    broken = {
        name: broken_calls(parameters, now.parameters_of(getattr(wd, name)))
        for name, parameters in RELEASED["calls"].items()
    }
    assert {name: faults for name, faults in broken.items() if faults} == {}


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_methods_and_attributes(name):
    def faults(kind):
        members = now.members_of(kind)
        return [
            member
            for member, parameters in RELEASED["classes"][name].items()
            if member not in members or (parameters and broken_calls(parameters, members[member]))
        ]

    assert min(map(faults, now.reachable_classes()[name]), key=len) == []


def test_commands_and_flags():
    commands = now.surface()["commands"]
    for name, flags in RELEASED["commands"].items():
        assert set(flags) <= set(commands[name]), name
        required = {flag for flag, needed in commands[name].items() if needed}
        assert required <= {flag for flag, needed in flags.items() if needed}, name


@pytest.mark.parametrize("name", RELEASED["processes"])
def test_process_presets_keep_their_values(name):
    assert wd.Process.preset(name) == wd.Process(**RELEASED["processes"][name])


@pytest.mark.parametrize("name", now.DESIGNS)
def test_designs_keep_their_paths(name):
    layout = now.paths_of(name)
    with np.load(FOLDER / "paths.npz") as stored:
        sites, points = stored[f"{name} sites"].tolist(), stored[name]
    assert list(layout.sites) == sites and layout.points.shape == points.shape
    # Another processor may round a length to the neighbouring nanometre, in each step.
    assert (abs(layout.points - points).max(axis=1) < [0.02, 0.002, 0.002, 1e-5]).all()
