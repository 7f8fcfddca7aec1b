"""Programs and designs written for a release keep working. The recorded files are never edited."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import released_surface as now
from same_chip import SAME_CHIP, assert_same_chip, differences

import waveguide_designer as wd

HERE = Path(__file__).parent
RELEASES = {
    file.parent.name: json.loads(file.read_bytes()) for file in sorted(HERE.glob("*/surface.json"))
}
# A pinned design may lie outside what its process was tuned for. Only its paths matter here.
pytestmark = pytest.mark.filterwarnings("ignore:the process was tuned for")
each_release = pytest.mark.parametrize("release", RELEASES)


def each(part):
    cases = [(release, name) for release, surface in RELEASES.items() for name in surface[part]]
    return pytest.mark.parametrize(("release", "name"), cases)


def recorded_layout(sites, points):
    """Each path starts where z falls back."""
    starts = np.flatnonzero(np.diff(points[0]) <= 0) + 1
    return wd.Layout.from_paths(dict(zip(sites.tolist(), np.hsplit(points, starts), strict=True)))


def has_grown(default, new_default):
    """A list of all choices, such as the errors that a fit tries, may gain more at its end."""
    return default.startswith("('") and new_default.startswith(default.removesuffix(")") + ", ")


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
            or not (default in (new_default, "required") or has_grown(default, new_default))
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


@each_release
def test_names_and_signatures(release):
    assert set(RELEASES[release]["names"]) <= set(wd.__all__)
    broken = {
        name: broken_calls(parameters, now.parameters_of(getattr(wd, name)))
        for name, parameters in RELEASES[release]["calls"].items()
    }
    assert {name: faults for name, faults in broken.items() if faults} == {}


@each("classes")
def test_methods_and_attributes(release, name):
    def faults(kind):
        members = now.members_of(kind)
        return [
            member
            for member, parameters in RELEASES[release]["classes"][name].items()
            if member not in members or (parameters and broken_calls(parameters, members[member]))
        ]

    assert min(map(faults, now.reachable_classes()[name]), key=len) == []


@each_release
def test_commands_and_flags(release):
    commands = now.surface()["commands"]
    for name, flags in RELEASES[release]["commands"].items():
        assert set(flags) <= set(commands[name]), name
        required = {flag for flag, needed in commands[name].items() if needed}
        assert required <= {flag for flag, needed in flags.items() if needed}, name


@each("processes")
def test_process_presets_keep_their_values(release, name):
    assert wd.Process.preset(name) == wd.Process(**RELEASES[release]["processes"][name])


@pytest.mark.parametrize("name", now.DESIGNS)
def test_designs_keep_their_paths(name):
    layout, process = now.paths_of(name), wd.Design(**now.DESIGNS[name]).process
    for release in RELEASES:
        with np.load(HERE / release / "paths.npz") as stored:
            recorded = recorded_layout(stored[f"{name} sites"], stored[name])
        assert_same_chip(layout, recorded, process)


@pytest.mark.parametrize("file", sorted(HERE.glob("*/paths/*.toml")), ids=lambda file: file.stem)
def test_stored_designs_keep_their_paths(file):
    design = wd.load_design(file)
    with np.load(file.with_suffix(".npz")) as stored:
        assert_same_chip(wd.make_chip(design).layout, recorded_layout(**stored), design.process)


@pytest.mark.parametrize("name", ["disorder-direct", "depth-law-return", "array-ports"])
def test_the_last_bits_of_a_process_leave_the_same_chip(name):
    design = wd.load_design(HERE / f"format-1-uneven-glass/paths/{name}.toml")
    process, next_up = design.process, 1 + 2 * np.finfo(float).eps
    changed = process.scaled_coupling(next_up).replace(index=process.index * next_up)
    layouts = (wd.make_chip(each).layout for each in (design, design.replace(process=changed)))
    assert_same_chip(*layouts, process)


def test_the_same_chip_gives_the_same_light_and_twice_the_bounds_are_noticed(
    fermionic_layout, tuned
):
    layout, random = fermionic_layout, np.random.default_rng(0)
    signs = np.repeat(random.choice([-1, 1], len(layout)), np.diff(layout.offsets))
    speed_per_rad = tuned.writing_speed_mm_per_s / tuned.detuning_per_mm / layout.length_mm
    stretch = layout.points[0] / (1000 * layout.length_mm)
    changes = np.zeros((3, *layout.points.shape))
    changes[0, 0] = SAME_CHIP.along_um * stretch
    changes[1, 1] = SAME_CHIP.across_um * signs
    changes[2, 3] = SAME_CHIP.phase_rad * speed_per_rad * signs
    for kind, change in enumerate(changes):
        other = replace(layout, points=layout.points + 2 * change)
        assert differences(layout, other, tuned)[kind] > SAME_CHIP[kind]
    at_the_bounds = replace(layout, points=layout.points + changes.sum(axis=0))
    runs = (wd.simulate_layout(each, tuned, "A_1_0") for each in (layout, at_the_bounds))
    assert wd.similarity(*runs) > 0.9999


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(HERE.glob("*/*.design.toml")), ids=lambda file: file.name)
def test_stored_chips_keep_their_paths_files_and_light(file):
    built, design = file.with_name(file.name.partition(".")[0]), wd.load_design(file)
    layout = wd.make_chip(design).layout
    for name in ("chip.gds", "chip.oas", "paths.csv"):
        stored = wd.read_layout(built / name)
        assert_same_chip(layout, stored, design.process)
    with (built / "intensities.csv").open(encoding="utf-8", newline="") as table:
        rows = [row for row in csv.DictReader(table) if row["model"] == "layout"]
    launch, facet = rows[-1]["launch"], rows[-1]["period"]
    output = {
        row["site"]: float(row["intensity"])
        for row in rows
        if (row["launch"], row["period"]) == (launch, facet)
    }
    light = wd.simulate_layout(stored, design.process, [launch]).intensity[0, -1]
    assert light == pytest.approx([output[site] for site in stored.sites], abs=1e-5)
