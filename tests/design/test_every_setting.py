"""Every setting changes some result, draws a warning or is refused, whatever else a design has.

Each setting is tried on a seeded choice of a design, with a seeded choice of other features. The
copy of the design in `summary.json` and in the report is no result.
"""

import json
import tempfile
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest

import waveguide_designer as wd
from waveguide_designer.base.settings import table_type
from waveguide_designer.formats.machines.machine_code import program_suffix

GLASS = {"preset": "fused-silica-633-round"}
STEPS = [{"couplings": {"inner": -1.0}, "potentials": {"A": 0.3}}, {"couplings": {"outer": 1.2}}]
UPRIGHT = {"sites": {"A": [0, 0], "B": [0.7, 0.7]}, "vectors": [[1.4, 0]], "cells": [2]}
UPRIGHT["bonds"] = {"inner": ["A", "B", [0]], "outer": ["B", "A", [1]]}
DESIGNS = {
    "steps": {"lattice": UPRIGHT, "protocol": {"steps": STEPS}, "chip": {"periods": 2}},
    "rates": {"lattice": UPRIGHT, "array": {"length_mm": 8, "couplings_per_mm": 0.06}},
    "pitch": {"lattice": UPRIGHT, "array": {"length_mm": 8}, "chip": {"pitch_um": 14}},
}
FEATURES = (
    {"disorder": {"coupling_share": 0.1}},
    {"sample": {"labels": True}},
    {"writer": {"dialect": "zaber"}},
    {"writer": {"dialect": "automation1"}},
    {"writer": {"dialect": "pi"}},
    {"process": {"drift_per_mm": 0.01}},
)

PRESET = {"protocol": {"preset": "fermionic-trs", "steps": None}, "lattice": None}
PRESET |= {"array": None, "chip": {"periods": 1, "pitch_um": 30}}
SHAPE = {"lattice": {"type": "honeycomb", "shape": "triangle", "cells": [2]}}
SHAPE |= {"protocol": None, "array": {"length_mm": 5}, "chip": {"periods": 3, "pitch_um": 16}}
HELIX = {"array": {"helix": {"radius_um": 2, "period_mm": 8}}}
SWAY = {"array": {"sway": {"amplitude_um": 2, "period_mm": 8}}}
BEAM = {"launch": {"beam": {"waist_um": 15, "offset_um": [2, 0]}}}
SCAN = {"launch": {"phase_scan": {"sites": ["A_0", "B_0"]}}}
KERR = {"process": {"kerr_per_mm_per_w": 1e-6}}
ROUGH = {"disorder": {"coupling_share": 0.2}}
PORT = {"ports": {"outputs": ["A_0", "A_1"]}}
# On an A3200 these act only in a program of many megabytes, which has tests of its own.
ZABER = {"writer": {"dialect": "zaber"}}
SYMMETRY = {"symmetries": [{"relation": "chiral", "matrix": [[1, 0], [0, -1]]}]}

# For each setting: a new value, and the tables that the design must have to hold the setting.
CHANGES = {
    "format": (2, {}),
    "name": ("other", {}),
    "protocol.preset": ("bosonic-trs", PRESET),
    "protocol.variant": ("right", PRESET),
    "protocol.J": (5, PRESET),
    "protocol.J_prime": (3, PRESET),
    "protocol.delta": (2, PRESET),
    "protocol.switch": (0.5, PRESET),
    "protocol.mix": (0.5, PRESET),
    "protocol.kinds": (["A"], {}),
    "protocol.potentials": ({"B": 0.4}, {}),
    "protocol.losses": ({"B": 0.2}, {}),
    "protocol.steps.couplings": ({"inner": 0.7}, {}),
    "protocol.steps.potentials": ({"B": 0.7}, {}),
    "protocol.steps.duration": (2, {}),
    "protocol.steps.losses": ({"B": 0.2}, {}),
    "protocol.steps.pair_couplings": ([["A_0", "B_0", 0.5]], {}),
    "array.length_mm": (9, {}),
    "array.couplings_per_mm": (0.04, {}),
    "array.detunings_per_mm": ({"A": 0.05}, {}),
    "array.gradient_per_mm_per_pitch": ([0.02, 0], {}),
    "array.cycles": (2, {}),
    "array.losses_per_mm": ({"B": 0.01}, {}),
    "array.pair_couplings_per_mm": ([["A_0", "B_0", 0.03]], {}),
    "array.offsets_um": ({"B": ["0", "0.1*z"]}, {}),
    "array.helix.radius_um": (3, HELIX),
    "array.helix.period_mm": (7, HELIX),
    "array.helix.sense": ("clockwise", HELIX),
    "array.sway.amplitude_um": (3, SWAY),
    "array.sway.period_mm": (7, SWAY),
    "array.sway.angle_deg": (30, SWAY),
    "lattice.type": ("kagome", SHAPE),
    "lattice.vectors": ([[1.5, 0]], {}),
    "lattice.sites": ({"A": [0, 0], "B": [0.6, 0.8]}, {}),
    "lattice.bonds": ({"inner": ["A", "B", [0]], "outer": ["A", "A", [1]]}, {}),
    "lattice.cells": ([3], {}),
    "lattice.shape": ("rhombus", SHAPE),
    "lattice.edge": ("armchair", SHAPE),
    "lattice.outline": ([[-1, -1], [1.6, -1], [1.6, 2], [-1, 2]], {}),
    "lattice.dangling": (False, {}),
    "lattice.missing": (["B_1"], {}),
    "lattice.bond_range_pitches": (1.8, SHAPE),
    "lattice.corners": (True, SHAPE | {"lattice": SHAPE["lattice"] | {"type": "kagome"}}),
    "lattice.sites_pitch_um": (17, {}),
    "chip.periods": (1, {}),
    "chip.pitch_um": (25, {}),
    "chip.signs": ("tracked", {}),
    "chip.routing": ("direct", {}),
    "chip.gap_um": (16, {}),
    "chip.bend_radius_mm": (200, {}),
    "chip.bend_shape": ("quintic", {}),
    "chip.coupling_factor": (1.1, {}),
    "chip.keep_order": (True, {}),
    "chip.cut_mm": (5, {}),
    "chip.layout_file": (wd.Layout.from_paths({"a": ([0, 1000], 0, 0, 1.25)}), {}),
    "process.name": ("mine", {}),
    "process.illustrative": (False, {}),
    "process.wavelength_um": (0.65, {}),
    "process.index": (1.5, {}),
    "process.min_gap_um": (16, {}),
    "process.min_bend_radius_mm": (200, HELIX),
    "process.max_length_mm": (5, {}),
    "process.writing_speed_mm_per_s": (1.3, {}),
    "process.speed_range_mm_per_s": ([1.249, 1.251], {"disorder": {"potential": 0.5}}),
    "process.detuning_per_mm": (0.6, {"disorder": {"potential": 0.5}}),
    "process.coupling": ([{"angle_deg": 0, "rate_per_mm": 0.4, "gap_um": 8, "decay_um": 2.5}], {}),
    "process.loss_db_per_cm": (0.3, {}),
    "process.bend_shape": ("quintic", {}),
    "process.core": ({"index_contrast": 2.4e-3, "half_width_um": 2, "half_height_um": 2}, {}),
    "process.corrections": ({"coupling_scale": 1.1}, {}),
    "process.radiation": ("doubled", HELIX),
    "process.tuned_for": ("doubled", {}),
    "process.speed_law": (
        {"speeds_mm_per_s": [0.5, 1.25, 2], "detunings_per_mm": [0.7, 0, -0.3]},
        {"disorder": {"potential": 0.5}},
    ),
    "process.depth_law": ({"depths_um": [100, 400], "detunings_per_mm": [0, -0.1]}, {}),
    "process.depth_scale": (1.05, {}),
    "process.drift_per_mm": (0.03, {}),
    "process.imbalance": ({"gap_um": 12, "decay_um": 3, "vertical_per_mm": 0.05}, {}),
    "process.measured": ({"depth_range_um": [500, 600]}, {}),
    "process.wiggle_loss_factor": (
        2,
        {"protocol": {"losses": {"B": 0.2}}, "array": {"losses_per_mm": {"B": 0.01}}},
    ),
    "process.kerr_per_mm_per_w": (2e-6, KERR | {"launch": {"power_w": 1e5}}),
    "process.order_shift": ({"gap_um": 12, "decay_um": 3, "later_per_mm": 0.03}, {}),
    "process.polarisation": ("vertical", {}),
    "launch.sites": (["B_1"], {}),
    "launch.states": ({"both": {"A_0": 1, "B_0": 1}}, {}),
    "launch.power_w": (1e5, KERR),
    "launch.direction": ("backward", {"array": {"detunings_per_mm": {"A": [0, 0.2]}}}),
    "launch.beam.waist_um": (25, BEAM),
    "launch.beam.offset_um": ([5, 0], BEAM),
    "launch.beam.tilt_deg": ([0.5, 0], BEAM),
    "launch.beam.focus_um": (2000, BEAM),
    "launch.phase_scan.sites": (["A_0", "A_1"], SCAN),
    "launch.phase_scan.points": (4, SCAN),
    "readout.groups": ({"left": ["A_0", "B_0"]}, {}),
    "writer.dialect": ("newport-xps", {}),
    "writer.depth_um": (250, {}),
    "writer.immersion_index": (1.33, {}),
    "writer.depth_range_um": ([20, 100], {}),
    "writer.max_commands_per_s": (0.001, {}),
    "writer.scans": (2, {}),
    "writer.origin_mm": ([1, 2, 3], {}),
    "writer.rotation_deg": (1, {}),
    "writer.surface_mm": ([[0, 0, 0], [50, 0, 0.01], [0, 10, 0]], {}),
    "writer.run_up_mm": (3, {}),
    "writer.travel_speed_mm_per_s": (5, {}),
    "writer.pause_s": (1, {}),
    "writer.mark_depth_um": (50, {}),
    "writer.mark_speed_mm_per_s": (2, {}),
    "writer.header": (["G90"], {}),
    "writer.footer": (["M2"], {}),
    "writer.shutter_open": (["io set do 2 1"], {}),
    "writer.shutter_close": (["io set do 2 0"], {}),
    "writer.axis_signs": ([1, -1, 1], {}),
    "writer.depth_factor": (1.6, {}),
    "writer.shutter_pause_s": (0.1, {}),
    "writer.program_folder": ("C:\\programs", ZABER),
    "writer.load_task": (3, ZABER),
    "writer.pso_output_pin": ("XC4AuxiliaryMarkerDifferential", {}),
    "writer.numerical_aperture": (0.6, {}),
    "writer.glass_index": (1.45, {}),
    "writer.cycle_s": (0.1, HELIX),
    "writer.acceleration_mm_per_s2": (100, {}),
    "writer.time_step_s": (0.02, {}),
    "writer.longest_row_s": (0.5, {}),
    "writer.writing_wavelength_um": (1.03, {}),
    "sample.length_mm": (100, {}),
    "sample.width_mm": (0.1, {}),
    "sample.thickness_mm": (0.1, {"writer": {"depth_um": 200}}),
    "sample.edge_margin_mm": (6, {}),
    "sample.cutback": ([1, 2], {}),
    "sample.series": ({"cells": [[2], [3]]}, {}),
    "sample.bracket": (2, {}),
    "sample.bracket_step": (0.1, {}),
    "sample.calibration": (True, {}),
    "sample.bend_tests": (True, {}),
    "sample.inputs": ("launch", {}),
    "sample.lead_mm": (3, {}),
    "sample.spacing_um": (600, {}),
    "sample.labels": (False, {}),
    "sample.marks": (False, {}),
    "sample.arrays": ([{"name": "one"}, {"name": "two", "missing": ["B_1"]}], {}),
    "wave.accuracy": ("draft", {}),
    "wave.grid_um": (1.1, {}),
    "wave.step_um": (5, {}),
    "wave.margin_um": (80, {}),
    "wave.max_memory_mb": (0.001, {}),
    "symmetries.relation": ("particle-hole", SYMMETRY),
    "symmetries.matrix": ([[1, 0], [0, 1]], SYMMETRY),
    "symmetries.name": ("mine", SYMMETRY),
    "symmetries.alternates": (True, SYMMETRY),
    "disorder.detuning_per_mm": (0.05, {}),
    "disorder.potential": (0.3, {}),
    "disorder.coupling_share": (0.3, {}),
    "disorder.seed": (5, ROUGH),
    "disorder.realisations": (2, ROUGH),
    "disorder.realisation": (2, ROUGH),
    "ports.inputs": (["A_1"], {"launch": {"sites": ["A_1"]}} | PORT),
    "ports.outputs": (["A_1"], {}),
    "ports.pitch_um": (100, PORT),
}


def settings_of(table, prefix=""):
    """The laws within a process count as one setting each. Their coefficients have own tests."""
    for key, field in table.model_fields.items():
        if (inner := table_type(field.annotation)) and prefix != "process.":
            yield from settings_of(inner, f"{prefix}{key}.")
        else:
            yield prefix + key


def test_every_setting_is_tried():
    assert set(settings_of(wd.Design)) == set(CHANGES)


def merged(tables, more):
    """A table that is None goes. Those of the other kind of drive are left out."""
    tables = dict(tables)
    for name, table in more.items():
        if name in ("protocol", "array") and name not in tables and None not in more.values():
            continue
        is_partial = isinstance(table, dict) and name != "lattice"
        tables[name] = tables.get(name, {}) | table if is_partial else table
    return {name: table for name, table in tables.items() if table is not None}


def with_setting(tables, setting):
    value, (*path, key) = CHANGES[setting][0], setting.split(".")
    tables = json.loads(json.dumps(tables))
    table = tables
    for part in path:
        table = table.setdefault(part, {})
        table = table[0] if isinstance(table, list) else table
    if value == "doubled":
        law = getattr(wd.Process.preset(GLASS["preset"]), key).as_table()
        value = law | {name: 2 * law[name] for name in ("strength", "wavelength_um") if name in law}
    table[key] = value
    return tables


def results(tables, setting):
    """All that the design gives, the quickest first."""
    design = wd.Design(**tables)
    chip = wd.make_chip(design)
    yield chip.layout.points.tobytes(), chip.layout.sites, chip.layout.name, repr(chip.layout.marks)
    own, layout = next((each.design, each.layout) for each in chip.arrays.values())
    if setting.startswith("wave."):
        run = wd.simulate_wave(layout, own.process, own.make_launches(layout), own.wave)
    else:
        run = wd.simulate_layout(layout, own.process, own.make_launches(layout))
    yield run.launches, run.intensity.round(9).tobytes()
    yield wd.check_layout(chip.layout, design.process, design.writer, design.sample).violations
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if design.writer:
            file = folder / f"code/chip{program_suffix(design.writer)}"
            wd.write_machine_code(chip.layout, design.process, design.writer, file)
            yield [each.read_bytes() for each in sorted(folder.rglob("*")) if each.is_file()]
        wd.build(design, folder / "out", pictures=False, verify=False)
        summary = json.loads((folder / "out/summary.json").read_bytes())
        yield {key: value for key, value in summary.items() if key != "design"}
        yield [each.read_bytes() for each in sorted(folder.glob("out/**/*.csv"))]
        yield (folder / "out/report.html").read_text("utf-8").partition("<pre>")[0]


def outcomes(tables, setting):
    """Each result with the warnings that came with it, up to any refusal."""
    stages = results(tables, setting)
    while True:
        with warnings.catch_warnings(record=True, action="always") as said:
            try:
                result = next(stages)
            except StopIteration:
                return
            except wd.DesignError as refusal:
                yield refusal
                return
        yield result, {str(each.message) for each in said}


def has_an_effect(setting, design, features):
    tables = DESIGNS[design] | {"process": GLASS}
    for more in (*features, CHANGES[setting][1]):
        tables = merged(tables, more)
    if (table := setting.partition(".")[0]) in ("writer", "sample"):
        tables.setdefault(table, {})
    changed = outcomes(with_setting(tables, setting), setting)
    for before, after in zip(outcomes(tables, setting), changed, strict=True):
        assert not isinstance(before, Exception), before
        if before != after:
            return True
    return False


def designs_for(setting):
    drives = {"protocol": ["steps"], "array": ["rates", "pitch"]}
    # Wave optics is quick on an array, and these steps have no symmetry to lose.
    drives |= {"wave": ["rates"], "symmetries": ["rates", "pitch"]}
    return drives.get(setting.partition(".")[0], list(DESIGNS))


@pytest.mark.parametrize("setting", CHANGES)
def test_a_setting_changes_a_result_or_draws_a_warning(setting):
    random = np.random.default_rng(zlib.crc32(setting.encode()))
    design = str(random.choice(designs_for(setting)))
    features = [feature for feature in FEATURES if random.random() < 0.25]
    assert has_an_effect(setting, design, features), (design, features)
