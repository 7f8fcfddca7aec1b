"""Fans between a lattice and fibre arrays."""

import numpy as np
import pytest
from experiment_chips import at_the_ports, fermionic_between_fibres, honeycomb_between_fibres
from hypothesis import given, settings, strategies as st

import waveguide_designer as wd
from waveguide_designer.routing.ports import trimming

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
TIGHT = {"preset": "fused-silica-633"}


def drawn_within_the_rules(design):
    layout, ports = wd.make_chip(design).layout, design.ports
    assert not wd.check_layout(layout, design.process).violations
    for sites, end, z_um in ((ports.inputs, 0, 0), (ports.outputs, -1, 1000 * layout.length_mm)):
        ends = {site: np.array(path)[:3, end] for site, path in layout.paths()}
        if sites:
            assert {site for site in ends if abs(ends[site][0] - z_um) < 0.01} == set(sites)
            steps = np.diff([ends[site][1:] for site in sites], axis=0)
            assert steps == pytest.approx(np.tile([127, 0], (len(sites) - 1, 1)), abs=0.002)
    return layout


def test_eight_ports_on_the_fermionic_edge():
    design = fermionic_between_fibres((4, 1), TIGHT, periods=1)
    assert at_the_ports(design, drawn_within_the_rules(design)) > 0.999


@settings(max_examples=8)
@given(st.permutations(wd.Lattice(2, 1).sites), st.integers(1, 6))
def test_ports_in_any_order_pass_each_other(sites, count):
    design = fermionic_between_fibres((4, 1), TIGHT, periods=1).replace(
        lattice={"cells": (2, 1)}, ports={"inputs": sites[:count], "outputs": sites[::-1]}
    )
    assert at_the_ports(design, drawn_within_the_rules(design)) > 0.995


def test_coupling_in_the_fans_is_made_up_for(monkeypatch):
    design = honeycomb_between_fibres()
    layout = drawn_within_the_rules(design)
    assert at_the_ports(design, layout) > 0.99
    monkeypatch.setattr(trimming, "_MOST_PORTS_TRIMMED", 0)
    assert at_the_ports(design, wd.make_chip(design).layout) < 0.99


def test_a_helix_fades_into_its_fans_between_the_leads_of_a_sample():
    design = honeycomb_between_fibres(0.06, TIGHT)
    helical = design.array.replace(helix={"radius_um": 8, "period_mm": 10})
    design = design.replace(array=helical, sample={"length_mm": 100})
    layout = drawn_within_the_rules(design)
    assert at_the_ports(design, layout) > 0.99 and layout.length_mm == pytest.approx(100)


def test_ports_that_cannot_fit_the_glass_name_the_way_out():
    with pytest.raises(wd.FabricationError, match=r"fans take \d+ mm. Or use .*periods = 2"):
        wd.make_chip(fermionic_between_fibres((4, 1), TIGHT, periods=3))


def test_phases_that_the_speeds_cannot_even_are_named():
    design = honeycomb_between_fibres(0.02, TIGHT | {"speed_range_mm_per_s": [1.24, 1.26]})
    with pytest.warns(wd.DesignWarning, match=r"input fan, which adds \(in rad\): \w+ \d"):
        wd.make_chip(design)


@pytest.mark.parametrize("side", ["inputs", "outputs"])
@pytest.mark.parametrize("pitch_um", [13, 15, 20])
def test_ports_keep_their_pitch_however_short_the_fan(side, pitch_um):
    sites = [f"A_{n}" for n in range(6)]
    design = wd.Design(
        lattice={"type": "chain", "cells": [6]},
        array={"length_mm": 20, "couplings_per_mm": 0.06},
        process={"preset": "fused-silica-633-round"},
        ports={side: sites, "pitch_um": pitch_um},
    )
    layout = wd.make_chip(design).layout
    ends_um = layout.input_positions_um if side == "inputs" else layout.output_positions_um
    assert np.diff(ends_um, axis=0) == pytest.approx(np.tile([pitch_um, 0], (5, 1)), abs=0.002)
    ideal = design.replace(launch={"sites": sites}).simulate_ideal()
    assert wd.similarity(ideal, wd.simulate_layout(layout, design.process, sites)) > 0.99


def test_wanted_loss_on_a_port_is_not_taken_for_the_fans():
    plain = wd.Design(
        lattice={"type": "honeycomb", "cells": [2, 2]},
        array={"length_mm": 30, "couplings_per_mm": 0.05},
        process={"preset": "fused-silica-633-round"},
        ports={"inputs": ["A_0_0", "B_0_0"], "outputs": ["B_0_0", "A_1_0", "B_1_1", "A_0_1"]},
    )
    lossy = plain.replace(array=plain.array.replace(losses_per_mm={"B": 0.01}))
    layout, ideal = wd.make_chip(lossy).layout, lossy.simulate_ideal()
    assert layout.length_mm == pytest.approx(wd.make_chip(plain).layout.length_mm, rel=0.1)
    runs = ideal, wd.simulate_layout(layout, lossy.process, ideal.inputs)
    at_ports = (run.intensity[:, -1, [*map(layout.index, lossy.ports.outputs)]] for run in runs)
    assert wd.similarity(*at_ports) > 0.998
