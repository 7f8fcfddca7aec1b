"""The shipped chips and the examples on other lattices, and the published measurements."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import ROOT, shipped
from independent.coupled_ode import CoupledModes
from same_chip import assert_same_chip

import waveguide_designer as wd

LAYOUTS = ["helical-honeycomb", "five-step-square", "dimerised-chain", "sink-network", "flux-cage"]


def example(name):
    try:
        return runpy.run_path(str(ROOT / "examples" / name))
    finally:
        plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYOUTS)
def test_shipped_chips_are_current_and_do_what_their_design_says(name):
    """If the paths differ, run `python layouts/regenerate.py`."""
    design, stored = shipped(name), wd.read_layout(ROOT / f"layouts/{name}.gds")
    layout = wd.make_chip(design).layout
    assert_same_chip(stored, layout, design.process)
    assert not wd.check_layout(stored, design.process).violations
    drawn = wd.simulate_layout(stored, design.process, design.launch_sites())
    # A sink is read as a whole. Within it, second neighbours change the pattern.
    groups = np.unique(
        [site.rstrip("0123456789") if "sink" in site else site for site in stored.sites],
        return_inverse=True,
    )[1]
    runs = design.simulate_ideal(), drawn
    ideal, seen = ([np.bincount(groups, row) for row in run.intensity[:, -1]] for run in runs)
    assert wd.similarity(ideal, seen) > 0.99
    # The bound can fail: the same paths miss it in a glass that couples a tenth more strongly.
    # Only the sink's share is all but blind to that, and the next test covers it.
    wrong = wd.simulate_layout(stored, design.process.scaled_coupling(1.1), design.launch_sites())
    missed = wd.similarity(ideal, [np.bincount(groups, row) for row in wrong.intensity[:, -1]])
    assert missed < 0.99 or name == "sink-network"


@pytest.mark.slow
def test_drawn_chips_meet_the_published_measurements(tmp_path):
    found = example("published_experiments.py")
    assert found["sink_share"] == pytest.approx(0.636, abs=0.04)
    assert found["transfer"] == pytest.approx(0.76, abs=0.07)
    assert found["lengths_mm"] == pytest.approx([25.2, 30.4, 43.7, 48.4, 61.8], abs=1)
    # The ideal model meets those bounds too. It misses this one, which holds the stray couplings.
    network = wd.make_array_layout(found["network"], found["process"])
    light = CoupledModes(network, found["process"]).solve(np.array(network.sites) == "1", 1e-8)
    in_sink = np.sum(abs(light[["sink" in site for site in network.sites]]) ** 2)
    assert found["sink_share"] == pytest.approx(in_sink, abs=1e-5)
    assert abs(in_sink - 0.636) < abs(2 / 3 - 0.636) - 0.005
    page = (ROOT / "docs/published.md").read_text(encoding="utf-8")
    quoted = [f"{found['sink_share']:.3f}", f"{found['transfer']:.3f}"]
    quoted += [f"{length:.1f}" for length in found["lengths_mm"]]
    assert [figure for figure in quoted if figure not in page] == []


def test_a_flux_of_pi_cages_light_that_otherwise_runs_away(tmp_path):
    found = example("flux_cage.py")
    assert found["caged"][1] > 0.9999 and found["caged"][0] < 1e-4
    assert found["schedule"].protocol.couplings.imag.any()
    momenta = np.linspace(-np.pi, np.pi, 7)
    bands = np.cos(wd.quasienergies(found["schedule"].protocol, momenta, 0))
    assert np.ptp(np.sort(bands, axis=-1), axis=0).max() < 1e-9, "all bands are flat"
