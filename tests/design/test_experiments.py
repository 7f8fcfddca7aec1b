"""Launches, values by site and pair, disorder, listed arrays and ports in the design file."""

import csv
import re
import tomllib
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import ROOT
from same_chip import assert_same_chip

import waveguide_designer as wd
from waveguide_designer.design.launches import launch_named
from waveguide_designer.formats.designs.design_file import write_design
from waveguide_designer.formats.designs.template import EXPERIMENTS, TEMPLATES, design_text
from waveguide_designer.routing.route import route_summary

CHAIN = '[lattice]\ntype = "dimerised-chain"\ncells = [4]\n'
ARRAY = CHAIN + "[array]\nlength_mm = 20\ncouplings_per_mm = 0.1\n"
STEP = CHAIN + '[[protocol.steps]]\ncouplings = { inner = "Jp" }\n'


def design_of(text):
    return wd.Design.from_table(tomllib.loads(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARRAY + "losses_per_mm = { B = -0.1 }", "array: losses_per_mm: B is -0.1, which is gain"),
        (ARRAY + "losses_per_mm = { B_9 = 0.1 }", "losses_per_mm: site B_9 is off the lattice"),
        (ARRAY + 'pair_couplings_per_mm = [["A_0", "A_1", 1]]', "A_0 has bonds to B_0"),
        (ARRAY + 'pair_couplings_per_mm = ["A_0", "B_0", 1]', "no pair with a value"),
        (ARRAY + 'pair_couplings_per_mm = [["A_0", "B_0", 1], ["b_0", "a_0", 1]]', "twice"),
        (ARRAY + 'pair_couplings_per_mm = [["A_0", "B_0", "x"]]', "A_0, B_0: 'x': unknown name"),
        (STEP + "losses = { A = -1 }", "step 1: the loss of A is -1, which is gain"),
        (STEP + "potentials = { A_7 = 1 }", "step 1: potentials: site A_7 is off"),
        (STEP + "potentials = { A_1 = 1, a_01 = 2 }", "given twice"),
        (STEP + 'pair_couplings = [["A_0", "B_2", 1]]', "step 1: pair_couplings: no bond joins"),
        (ARRAY + "[launch]\npower_w = 1e5", "launch: power_w is 100000, but there is no Kerr"),
        (ARRAY + "[launch]\nstates.p = { A_9 = 1 }", "launch.states.p: site A_9 is off"),
        (ARRAY + "[launch]\nstates.p = { A_1 = 0 }", "launch.states.p: the launch is dark"),
        (ARRAY + "[launch]\nstates.A_1 = { A_2 = 1 }", "has this name"),
        (ARRAY + "[disorder]\nseed = 1", "nothing is random"),
        (STEP + "[disorder]\ndetuning_per_mm = 1\npotential = 1", "Keep one"),
        (ARRAY + '[ports]\ninputs = ["A_0", "a_0"]', "ports.inputs: A_0 is listed twice"),
        (ARRAY + '[ports]\ninputs = ["A_0"]\n[launch]\nsites = ["A_1"]', "no fibre leads"),
        (ARRAY + "[[sample.arrays]]\nlength_mm = 5", "name of array 1"),
        (ARRAY + '[[sample.arrays]]\nname = "a"\n[[sample.arrays]]\nname = "A"', "same name"),
        (ARRAY + '[[sample.arrays]]\nname = "a"\nlenght_mm = 5', "arrays a: unknown setting"),
        (ARRAY + '[[sample.arrays]]\nname = "a"\nprocess.index = 1.5', "one process"),
        (CHAIN + "bond_range_pitches = 0.5\n[array]\nlength_mm = 9", "no two sites lie within"),
        (CHAIN + "bond_range_pitches = 50\n[array]\nlength_mm = 9", "cell shift"),
        (CHAIN + '[process]\npreset = "fused-silica-633"', "protocol is missing"),
    ],
)
def test_mistakes_name_their_place_and_the_way_out(text, message):
    with pytest.raises(wd.InputError, match=re.escape(message)):
        design_of(text)


def test_a_pair_may_use_an_idle_bond_only_where_its_sites_are_free():
    text = STEP + 'pair_couplings = [["B_0", "A_1", 1]'
    with pytest.raises(wd.FabricationError, match="B_0 a second partner"):
        design_of(text + "]").make_schedule()
    step = design_of(text + ', ["A_0", "B_0", 0], ["A_1", "B_1", 0]]').make_schedule().steps[0]
    assert [(g.bond.name, g.sites_a.tolist()) for g in step.groups] == [
        ("inner", [4, 6]),
        ("outer", [1]),
    ]


def test_listed_arrays_merge_their_settings_and_multiply_with_realisations(tmp_path):
    design = design_of(
        ARRAY
        + """detunings_per_mm = { A = 0.05 }
        [disorder]
        coupling_share = 0.2
        realisations = 2
        [launch]
        states.pair = { A_1 = 1, b_1 = "1j" }
        [[sample.arrays]]
        name = "control"
        disorder = { coupling_share = 0, realisations = 1 }
        [[sample.arrays]]
        name = "defect"
        array.detunings_per_mm.A_2 = 0.1
        missing = ["B_3"]
        """
    )
    arrays = design.arrays()
    assert list(arrays) == ["control", "defect-1", "defect-2"]
    assert design.realisations() == [["defect-1", "defect-2"]]
    assert arrays["defect-2"].make_array().detunings_at(0)[0, ::2] == pytest.approx(
        [0.05, 0.05, 0.15, 0.05]
    )
    assert arrays["defect-2"].control() == arrays["control"].control()
    assert arrays["control"].launch_sites() == ["A_1", "B_1"]
    assert launch_named(arrays["control"], "Pair").amplitudes == {"A_1": 1, "B_1": 1j}
    write_design(design, tmp_path / "again.toml")
    assert (
        wd.load_design(tmp_path / "again.toml") == wd.Design.from_table(design.as_table()) == design
    )


def test_disorder_is_uniform_of_its_full_width_and_keeps_its_values_beside_a_vacancy():
    def values(missing=(), **more):
        lattice = wd.Lattice(2000, missing=missing, cell=wd.unit_cell("chain"))
        disorder = wd.DesignedDisorder(detuning_per_mm=0.4, coupling_share=0.2, **more)
        array = disorder.applied_to(wd.WaveguideArray(lattice, 10, 0.1)).unrolled
        return array.detunings_at(0)[0], array.couplings_at(0)[0]

    detunings, couplings = values()
    for drawn in (detunings / 0.4, (couplings / 0.1 - 1) / 0.2):
        assert (
            abs(drawn).max() <= 0.5
            and abs(np.sort(drawn) - np.linspace(-0.5, 0.5, len(drawn))).max() < 0.04
        )
    assert (values(["A_5"])[0] == np.delete(detunings, 5)).all()
    for other in (values(seed=1), values(realisation=2)):
        assert abs(np.corrcoef(other[0], detunings)[0, 1]) < 0.1


def test_disorder_in_a_protocol_is_the_same_in_every_step():
    design = design_of(
        STEP + STEP.removeprefix(CHAIN) + "[disorder]\npotential = 2\ncoupling_share = 0.4"
    )
    first, second = design.make_schedule().steps[:2]
    assert (first.site_potentials == second.site_potentials).all()
    assert 0.5 < abs(first.site_potentials).max() <= 1
    rates = [[group.J / np.pi for group in step.groups] for step in (first, second)]
    assert (
        rates[0] == rates[1] and len(set(rates[0])) == 4 and abs(np.subtract(rates, 1)).max() <= 0.2
    )


def test_disorder_takes_either_unit_for_either_kind_of_design():
    arrays = (
        design_of(ARRAY + f"[disorder]\n{key}")
        for key in ("potential = 2", "detuning_per_mm = 0.1")
    )
    in_periods, in_mm = (each.make_array().detunings_at(0)[0] for each in arrays)
    assert in_periods == pytest.approx(in_mm)
    route = wd.make_chip(design_of(STEP + "[disorder]\ndetuning_per_mm = 0.1")).array().route
    drawn = route.schedule.steps[0].site_potentials * route.schedule.periods / route.length_mm
    assert drawn == pytest.approx(in_mm, rel=0.05)


def test_potentials_that_are_given_by_kind_to_a_scheduled_step_reach_its_sites():
    schedule = design_of(STEP + "potentials = { A = 1, A_1 = 2 }").make_schedule()
    step, by_kind = schedule.steps[0], np.array([5.0, 7.0])
    by_hand = wd.ScheduledStep(1, 1, step.groups, step.signs, 1, by_kind)
    first, second = replace(schedule, steps=(replace(step, potentials=by_kind), by_hand)).steps
    assert first.site_potentials[:4].tolist() == [5, 7, 7, 7]
    assert second.site_potentials[:4].tolist() == [5, 7, 5, 7] and len(second.site_losses) == 8


@pytest.mark.parametrize(("reach", "bonds"), [(1.2, 3), (1.8, 9), (2.0, 12)])
def test_bonds_by_distance_find_each_shell_of_a_honeycomb_once(reach, bonds):
    table = {"type": "honeycomb", "bond_range_pitches": reach}
    lattice = wd.Design(lattice=table, array={"length_mm": 9}).make_lattice()
    assert len(lattice.cell.bonds) == bonds
    network = wd.Cell((), dict(zip(lattice.sites, lattice.positions, strict=True)), reach)
    assert len(network.bonds) == sum(len(lattice.pairs(b)[0]) for b in lattice.cell.bonds.values())


def test_places_in_micrometres_are_never_rescaled(tmp_path):
    (tmp_path / "s.csv").write_text("site,x_um,y_um\na,0,0\nb,14,0\nc,28,0\n")
    text = '[lattice]\nsites_file = "s.csv"\nbond_range_pitches = 0.5\n[array]\nlength_mm = 9\n'
    (tmp_path / "d.toml").write_text(text)
    design = wd.load_design(tmp_path / "d.toml")
    assert np.diff(wd.make_chip(design).layout.input_positions_um[:, 0]) == pytest.approx([14, 14])
    with pytest.raises(wd.InputError, match="rescale"):
        design.with_settings({"pitch_um": 20})


def test_a_long_value_of_a_series_is_labelled_by_its_number():
    values = [{f"A_{n}": 0.01 * n * sign for n in range(4)} for sign in (1, -1)]
    design = design_of(ARRAY).replace(sample={"series": {"detunings_per_mm": values}})
    assert [each.title for each in design.arrays().values()] == [
        f"detunings_per_mm #{n}" for n in (1, 2)
    ]


def test_photon_pairs_are_written_by_port(tmp_path):
    design = wd.Design(
        lattice={"type": "chain", "cells": [2]},
        array={"length_mm": 2.5 * np.pi, "couplings_per_mm": 0.1},
        ports={"inputs": ["A_0", "A_1"], "outputs": ["A_1", "A_0"]},
    )
    wd.simulate_design(design, tmp_path)
    with (tmp_path / "photon_pairs.csv").open(encoding="utf-8") as file:
        rows = list(csv.reader(file))[1:]
    assert [row[2:4] for row in rows] == [["A_1", "A_1"], ["A_1", "A_0"], ["A_0", "A_0"]]
    expected = np.array([[0.5, 0.25], [0, 0.5], [0.5, 0.25]])
    assert np.array([row[4:] for row in rows], dtype=float) == pytest.approx(expected, abs=1e-9)


def test_two_models_are_compared_at_the_ports():
    design = design_of(ARRAY + '[ports]\ninputs = ["A_1"]\noutputs = ["A_0", "B_2"]')
    ideal = design.simulate_ideal()
    drawn = wd.simulate_layout(wd.make_chip(design).layout, design.process, ideal.inputs)
    words, _, value = wd.plot_models(ideal, drawn)[1].get_title().rpartition(" ")
    plt.close("all")
    assert "at the ports" in words and float(value) > 0.99 > wd.similarity(ideal, drawn)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_new_writes_the_shipped_experiments(name):
    """If the paths differ, run `python layouts/regenerate.py`."""
    assert design_text(name) == (ROOT / f"layouts/{name}.toml").read_text(encoding="utf-8")
    design, stored = design_of(design_text(name)), wd.read_layout(ROOT / f"layouts/{name}.gds")
    layout = wd.make_chip(design).layout
    assert_same_chip(stored, layout, design.process)


@pytest.mark.parametrize(
    "name", [n for n in TEMPLATES if "[array]" in design_text(n) and n != "test-arrays"]
)
def test_new_arrays_need_no_tuning(name):
    assert not route_summary(wd.make_chip(design_of(design_text(name))).array().route).doubts


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARRAY + '[chip]\nrouting = "direct"', "chip.routing does nothing without a [protocol]"),
        (STEP + '[chip]\nrouting = "direct"\nbend_shape = "arc"', "chip.bend_shape does nothing"),
        (STEP + "[chip]\nkeep_order = true", "chip.keep_order does nothing"),
        (ARRAY + "[sample]\nbracket_step = 0.1", "without a bracket"),
    ],
)
def test_a_stored_design_with_an_idle_setting_opens_and_warns(text, message):
    design = design_of(text)
    with pytest.warns(wd.DesignWarning) as caught:
        wd.make_chip(design)
    assert any(message in str(each.message) for each in caught)
