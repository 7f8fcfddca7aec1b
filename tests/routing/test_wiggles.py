"""Loss on purpose, judged by the independent beam propagation."""

import re

import numpy as np
import pytest
from cases import PLAIN
from experiment_chips import DIRECT, TYPICAL, in_wave_optics, lossy_chain
from glasses import DRAFT
from independent.fft_beam import Beam

import waveguide_designer as wd
from waveguide_designer.layout.wiggling import wiggling_paths

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")


@pytest.mark.slow
@pytest.mark.parametrize(("x_um", "y_um", "period_um"), [(0.4, 0, 1500), (0, 0.3, 1900)])
def test_the_layout_model_has_the_loss_of_a_wiggle_that_no_router_drew(x_um, y_um, period_um):
    process, z_um = wd.Process.preset(TYPICAL["preset"]), np.arange(0, 20001, 100.0)
    wave = np.sin(2 * np.pi * z_um / period_um) * np.sin(np.pi * z_um / z_um[-1]) ** 2
    layout = wd.Layout.from_paths({"a": (z_um, x_um * wave, y_um * wave, 1.25)})
    truth = np.log(Beam(layout, process, margins_um=(50, 50)).output("a")[0])
    kept = wd.simulate_layout(layout, process, "a").output()["a"]
    assert np.log(kept) == pytest.approx(truth, rel=0.1) and truth < -0.05
    measured = wd.simulate_layout(layout, process.replace(wiggle_loss_factor=2), "a").output()["a"]
    assert measured == pytest.approx(kept**2, rel=0.002)


@pytest.mark.slow
def test_a_lossy_dimer_keeps_the_light_that_was_asked():
    design = lossy_chain(0.03, cells=1, length_mm=30)
    layout = wd.make_chip(design).layout
    similarity, miss = in_wave_optics(design, layout, ["B_0"])
    assert similarity > 0.98 and miss < 0.05
    assert not wd.check_layout(layout, design.process).violations


@pytest.mark.slow
def test_loss_by_step_wiggles_only_its_sites_and_keeps_the_rules():
    design = wd.Design(
        protocol={"preset": "fermionic-trs", "losses": {"B": 0.5}},
        lattice={"cells": [2, 1]},
        chip={"periods": 1} | DIRECT,
        process=TYPICAL,
    )
    layout = wd.make_chip(design).layout
    assert [layout.sites[n] for n in wiggling_paths(layout, design.process)] == ["B_0_0", "B_1_0"]
    assert not wd.check_layout(layout, design.process).violations
    ideal = design.simulate_ideal(launches=layout.sites)
    run = wd.simulate_layout(layout, design.process, layout.sites)
    assert wd.similarity(ideal, run) > 0.995
    assert run.lost_power[:, -1] == pytest.approx(ideal.lost_power[:, -1], abs=0.05)


def test_a_rate_out_of_reach_names_one_that_is_within_it():
    with pytest.raises(wd.FabricationError, match=r"0.2/mm on B_") as refusal:
        wd.make_chip(lossy_chain(0.2))
    within = float(re.search(r"Up to ([\d.]+)/mm", str(refusal.value))[1])
    assert wd.make_chip(lossy_chain(within)) and within > 0.03
    with pytest.raises(wd.FabricationError):
        wd.make_chip(lossy_chain(1.3 * within))


def test_loss_needs_a_core():
    with pytest.raises(wd.FabricationError, match="has no core"):
        wd.make_chip(lossy_chain(0.01).replace(process=PLAIN.replace(core=None)))


@pytest.mark.parametrize("shape", ["sine", "cosine", "quintic", "arc"])
@pytest.mark.parametrize("preset", ["fermionic-trs", "anomalous"])
def test_tight_couplers_are_no_wiggle(preset, shape):
    process = wd.Process.preset(TYPICAL["preset"], bend_shape=shape, min_bend_radius_mm=90)
    layout = wd.make_layout(wd.make_schedule(wd.preset(preset), wd.Lattice(1, 1), 1), process)
    assert not len(wiggling_paths(layout, process))


@pytest.mark.slow
@pytest.mark.parametrize("routing", ["return", "direct"])
def test_loss_in_steps_and_pauses_is_refused_with_a_rate_that_can_be_drawn(routing):
    def design(loss):
        return wd.Design(
            protocol={"preset": "fermionic-trs", "losses": {"B": loss}},
            lattice={"cells": [1, 1]},
            chip={"periods": 2, "routing": routing},
            process={"preset": "fused-silica-633-round"},
        )

    with pytest.raises(wd.FabricationError, match="a loss of 4/T") as refusal:
        wd.make_chip(design(4))
    within = design(float(re.search(r"About ([\d.]+)/T", str(refusal.value))[1]))
    layout = wd.make_chip(within).layout
    assert not wd.check_layout(layout, within.process).violations
    ideal = within.simulate_ideal(launches=layout.sites)
    run = wd.simulate_layout(layout, within.process, layout.sites)
    assert wd.similarity(ideal, run) > 0.995
    assert run.lost_power[:, -1] == pytest.approx(ideal.lost_power[:, -1], abs=0.05)
    # How much loss fits is set by the bend radius and the length of the glass, and differs between
    # the routings. It only has to be well above that tolerance, or the last line would show
    # nothing.
    assert ideal.lost_power.max() > 3 * 0.05


@pytest.mark.slow
def test_the_speed_makes_up_for_the_phase_of_a_wiggle():
    """A weak coupler transfers its light only if both waveguides have the same β."""
    design = wd.Design(
        lattice={"type": "dimerised-chain", "cells": [1]},
        array={"length_mm": 40, "couplings_per_mm": {"inner": 0.02}, "losses_per_mm": {"B": 0.03}},
        process=TYPICAL,
    )
    layout = wd.make_chip(design).layout
    ideal = design.simulate_ideal(launches="A_0").amplitude[0, -1]
    wave = wd.simulate_wave(layout, design.process, "A_0", DRAFT).amplitude[0, -1]
    # 0.15 rad between the two is a detuning of 0.007/mm, about the scatter of a good process.
    assert abs(np.angle(wave[1] / wave[0] * ideal[0] / ideal[1])) < 0.15
