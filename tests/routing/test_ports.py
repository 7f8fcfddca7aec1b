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
