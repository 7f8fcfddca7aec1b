"""Backward light, phase scans and groups of sites."""

import csv

import numpy as np
import pytest
from scipy.linalg import expm

import waveguide_designer as wd
from waveguide_designer.design.launches import launch_named, listed_launches
from waveguide_designer.layout.reversal import reversed_layout
from waveguide_designer.workflows import readout
from waveguide_designer.workflows.predicting import predict_launches

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
ROUND = {"preset": "fused-silica-633-round"}
COUPLER = {
    "lattice": {"type": "chain", "cells": [3]},
    "array": {"length_mm": 12, "couplings_per_mm": 0.1, "detunings_per_mm": {"A_0": [0, 0.2]}},
    "process": ROUND | {"kerr_per_mm_per_w": 5e-7},
    "launch": {"direction": "both", "phase_scan": {"sites": ["A_0", "A_1"], "points": 8}},
}


def both_matrices(run, sites):
    """Forward and backward transfer matrices, from one call with the directions interleaved."""
    light = [wd.Launch(s, direction=way) for s in sites for way in ("backward", "forward")]
    output = run(light).amplitude[:, -1]
    return output[1::2].T, output[0::2].T


def misses(scan):
    """How far the fermionic and the bosonic relation are from holding."""
    red, blue = scan.curve("red", "forward"), scan.curve("blue", "backward")
    n = np.arange(len(red))
    return {
        "fermionic": abs(red - blue[(len(n) // 2 - n) % len(n)]).max(),
        "bosonic": abs(red - blue[-n]).max(),
    }


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder = tmp_path_factory.mktemp("time-reversal")
    wd.new_design("time-reversal", folder / "design.toml")
    design = wd.load_design(folder / "design.toml")
    wd.write_gds(wd.make_chip(design).layout, folder / "chip.gds")
    return design, folder / "chip.gds"


@pytest.mark.parametrize(("chip", "other"), [("fermionic", "bosonic"), ("bosonic", "fermionic")])
def test_each_chip_obeys_its_own_relation_and_not_the_other(sample, chip, other):
    design, file = sample
    ideal = wd.scan_phase(design, "ideal", array=chip)
    exported = wd.scan_phase(design, "layout", array=chip, layout=file)
    assert misses(ideal)[chip] < 1e-9
    assert misses(exported)[chip] < 0.01
    for scan in ideal, exported:
        assert np.ptp(scan.curve("red")) > 0.25
        assert misses(scan)[other] > 0.2


def test_backward_steps_are_the_transposed_ones_in_the_opposite_order():
    bonds = {name: tuple(name) for name in ("ab", "bc", "ca")}
    cell = wd.Cell([], {"a": (0, 0), "b": (1, 0), "c": (0, 1)}, bonds)
    steps = [
        wd.Step({"ab": 2 + 1j, "bc": 1.5, "ca": 2j}, {"a": 1}, losses={"b": 0.7}),
        wd.Step({}, {"c": -2}, duration=2, pair_couplings=[("b", "c", 3 - 2j)]),
    ]
    first = np.array([[1, 2 - 1j, 2j], [2 + 1j, -0.35j, 1.5], [-2j, 1.5, 0]])
    second = np.array([[0, 0, 0], [0, 0, 3 + 2j], [0, 3 - 2j, -2]])
    period = expm(-2j * second / 3) @ expm(-1j * first / 3)
    protocol, lattice = wd.Protocol(steps, cell=cell), wd.Lattice(cell=cell)
    for options in {"record": "final"}, {"samples_per_period": 5}:
        forward, backward = both_matrices(
            lambda light, o=options: wd.simulate_ideal(protocol, lattice, light, 2, **o), "abc"
        )
        assert np.allclose(forward, period @ period, atol=1e-9)
        assert np.allclose(backward, (period @ period).T, atol=1e-9)


@pytest.mark.parametrize("model", ["ideal", "layout"])
def test_a_helical_array_in_uneven_glass_is_reciprocal(model):
    design = wd.Design(
        lattice={"type": "triangular", "cells": [2, 2]},
        array={
            "length_mm": 23,
            "helix": {"radius_um": 6, "period_mm": 10},
            "detunings_per_mm": {"A_0_0": [0, 0.1, -0.1]},
        },
        chip={"pitch_um": 14},
        process=ROUND,
    )
    layout = wd.make_chip(design).layout
    glass = design.process.replace(drift_per_mm=0.05)

    def run(light):
        if model == "ideal":
            return design.simulate_ideal(launches=light)
        return wd.simulate_layout(layout, glass, light)

    forward, backward = both_matrices(run, layout.sites)
    assert abs(forward - forward.T).max() > 0.1
    assert np.allclose(backward, forward.T, atol=1e-4)


def test_a_reversed_layout_keeps_each_segments_speed_and_depth():
    paths = {"a": ([100, 400, 1000], 0, [0, 0, -30], [1, 1, 2]), "b": ([100, 700], 20, -5, 3)}
    layout = wd.Layout.from_paths(paths, [300])
    turned = reversed_layout(layout)
    assert np.array(turned.path("a")).tolist() == [
        [100, 700, 1000],
        [0] * 3,
        [-30, 0, 0],
        [2, 2, 1],
    ]
    assert turned.path("b").z_um.tolist() == [400, 1000]
    assert turned.period_bounds_um.tolist() == [100, 800, 1000]
    assert turned.surface_um == layout.surface_um
    assert turned.writing_shares.tolist() == layout.writing_shares.tolist()


def test_wave_optics_propagates_backward_light_through_the_reversed_glass():
    """The light meets the coupler first, and ends in a waveguide that stops inside the glass."""
    paths = {"a": ([0, 4000], 0, 0, 1.25), "b": ([1000, 4000], 10, 0, 1.25)}
    layout, glass = wd.Layout.from_paths(paths), wd.Process.preset("fused-silica-633")
    light = ["a", wd.Launch("back", {"b": 1}, direction="backward")]
    run = wd.simulate_wave(layout, glass, light, wd.WaveSettings(accuracy="draft"))
    assert run.launches == ("a", "back")
    assert run.output("back")["b"] == 0
    assert run.output("back")["a"] == pytest.approx(run.output("a")["b"], abs=0.01)
    assert run.output("back")["a"] == pytest.approx(0.41, abs=0.03)
    assert run.z_um_of("back").tolist() == [4000, 0]


def test_kerr_light_that_is_conjugated_and_sent_back_returns_to_its_site():
    """Time reversal holds with the Kerr effect, where the transposed matrix would not do."""
    design = wd.Design(**COUPLER)
    layout = wd.make_chip(design).layout
    for run in (
        lambda light: design.simulate_ideal(launches=light),
        lambda light: wd.simulate_layout(layout, design.process, light),
    ):
        output = run(wd.Launch("A_0", power_w=6e5)).amplitude[0, -1]
        assert (
            run(wd.Launch("back", output.conj(), 6e5, direction="backward")).output()["A_0"]
            > 0.9999
        )
        assert run(wd.Launch("back", output.conj(), direction="backward")).output()["A_0"] < 0.9


@pytest.mark.parametrize("power_w", [None, 4e5])
def test_a_scan_equals_its_points_launched_one_by_one(power_w, monkeypatch):
    design = wd.Design(**COUPLER, readout={"groups": {"ends": ["A_0", "A_2"], "all": "A"}})
    design = design.with_settings({"power_w": power_w})
    layout, counts = wd.make_chip(design).layout, []

    def counted(paths, process, light, **options):
        counts.append(len(light))
        return wd.simulate_layout(paths, process, light, **options)

    monkeypatch.setattr(readout, "simulate_layout", counted)
    scan = wd.scan_phase(design)
    light = [
        launch_named(design, name, direction=way, phase_rad=phase)
        for name, way, phase in listed_launches(design)
    ]
    together = predict_launches(design, layout, "layout", light)
    assert counts == ([16, 16] if power_w else [4, 4])
    alone = wd.simulate_layout(layout, design.process, light)
    assert np.allclose(together.amplitude, alone.amplitude, atol=1e-9)
    output = alone.intensity[:, -1]
    ends = (output[:, 0] + output[:, 2]) / output.sum(axis=1)
    assert np.allclose(scan.shares[..., 0].ravel(), ends, atol=1e-9)
    assert np.allclose(scan.shares[..., 1], 1)


def test_simulate_writes_the_groups_of_sites_states_and_scan(tmp_path):
    design = wd.Design(**COUPLER).with_settings({"launch.sites": ["A_2"]})
    wd.simulate_design(design, tmp_path)
    with (tmp_path / "groups.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["model", "launch", "direction", "phase_rad", "group", "intensity"]
    assert [(row["launch"], row["direction"]) for row in rows[:5:2]] == [
        ("A_2", "forward"),
        ("A_2", "backward"),
        ("phase_scan", "forward"),
    ]
    scan = wd.scan_phase(design, "ideal")
    assert [float(row["intensity"]) for row in rows[4:]] == pytest.approx(scan.shares.ravel())
    assert (tmp_path / "phase_scan.png").is_file()


def test_a_tolerance_study_follows_each_launch_in_its_direction():
    design = wd.Design(**COUPLER).replace(launch={"sites": ["A_0"], "direction": "both"})
    design = design.with_settings({"length_mm": 30})
    layout, target = wd.make_chip(design).layout, design.simulate_ideal()
    assert wd.similarity(target.output("A_0"), target.output("A_0 backward")) < 0.999
    flawless = wd.Disorder(position_um=0, detuning_per_mm=0, coupling_drift=0)
    study = wd.tolerance(layout, design.process, target, flawless, samples=2, runner=wd.Runner(1))
    drawn = wd.simulate_layout(layout, design.process, target.inputs)
    assert study.similarity[0] == pytest.approx(wd.similarity_by_launch(target, drawn), abs=1e-4)


def test_a_backward_beam_is_tilted_along_its_own_way():
    design = wd.Design(
        lattice={"type": "chain", "cells": [21]},
        array={
            "length_mm": 20,
            "couplings_per_mm": 0.12,
            "sway": {"amplitude_um": 2, "period_mm": 16},
        },
        launch={"beam": {"waist_um": 25, "tilt_deg": [0.4, 0]}, "direction": "both"},
        process=ROUND,
    )
    layout = wd.make_chip(design).layout
    drawn = wd.simulate_layout(layout, design.process, design.make_launches(layout))
    assert wd.similarity(design.simulate_ideal(), drawn) > 0.99
    assert (drawn.intensity[:, -1] @ np.arange(21) > 12).all()


def test_a_scan_that_tracked_signs_shift_draws_a_warning(tmp_path):
    steps = [{"couplings": {"inner": 1}}, {"couplings": {"outer": -2}}, {"potentials": {"A": 3}}]
    design = wd.Design(
        protocol={"steps": steps},
        lattice={"type": "dimerised-chain", "cells": [2]},
        chip={"periods": 1, "signs": "tracked"},
        launch={"direction": "backward", "phase_scan": {"sites": ["A_0", "B_0"]}},
    )
    runs = [design.simulate_ideal()]
    runs.append(wd.simulate_layout(wd.make_chip(design).layout, design.process, runs[0].inputs))
    with pytest.warns(wd.DesignWarning, match="a phase of -?3.14 rad apart"):
        readout.write_readout(design, runs, tmp_path, pictures=False)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"launch": {"phase_scan": {"sites": ["A_0", "a_0"]}}}, "two different sites"),
        ({"launch": {"phase_scan": {"sites": ["A_0", "A_9"]}}}, "launch.phase_scan.sites"),
        ({"launch": {"direction": "up"}}, "launch.direction"),
        ({"readout": {"groups": {"red": ["Z"]}}}, "readout.groups.red"),
        ({"ports": {"inputs": ["A_0", "A_1"], "outputs": ["A_0"]}}, "Add it to ports.outputs"),
    ],
)
def test_faulty_scans_and_groups_are_refused(tables, message):
    with pytest.raises(wd.InputError, match=message):
        wd.Design(**COUPLER | tables)


def test_backward_light_that_cannot_leave_a_sample_draws_one_warning():
    design = wd.Design(**COUPLER, sample={"series": {"cut_mm": [4, 8, 12]}})
    with pytest.warns(
        wd.DesignWarning, match="array1, array2: some waveguides do not reach the input"
    ):
        wd.make_chip(design)
