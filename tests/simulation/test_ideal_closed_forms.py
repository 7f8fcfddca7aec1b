"""Kerr light, loss, values by site and pair, and beams, against closed forms and other solvers."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import simpson, solve_ivp
from scipy.linalg import expm
from scipy.special import ellipj

import waveguide_designer as wd
from waveguide_designer.model.launch import Launch
from waveguide_designer.simulation.launch import beam_launch

CHAIN, DIMERS = wd.unit_cell("chain"), wd.unit_cell("dimerised-chain")
PAIR, C = wd.Lattice(2, cell=CHAIN), 0.1


def kerr_run(array, amplitudes, rate_per_mm, samples=20):
    light = Launch("light", amplitudes, power_w=1e5)
    options = {"kerr_per_mm_per_w": rate_per_mm / 1e5, "samples_per_period": samples}
    return wd.simulate_array(array, light, **options)


@pytest.mark.parametrize("g", [0.1, 0.38, 0.42, 0.9, -0.6])
def test_a_kerr_dimer_follows_jacobi_functions_and_traps_from_4c(g):
    run = kerr_run(wd.WaveguideArray(PAIR, 100, C), {"A_0": 1}, g, samples=200)
    z, k = run.z_um / 1000, abs(g) / (4 * C)
    imbalance = ellipj(2 * C * z, k**2)[1] if k < 1 else ellipj(2 * C * z * k, k**-2)[2]
    assert abs(run.intensity[0, :, 0] - (1 + imbalance) / 2).max() < 1e-6
    assert (run.intensity[0, :, 0].min() > 0.5) == (k > 1)


def test_kerr_light_keeps_its_norm_and_energy():
    start = np.random.default_rng(0).normal(size=24).view(complex)
    psi = kerr_run(wd.WaveguideArray(wd.Lattice(12, cell=CHAIN), 150, C), start, 1.5).amplitude[0]
    hopping = 2 * C * (psi[:, 1:].conj() * psi[:, :-1]).real.sum(axis=1)
    assert np.ptp(hopping + 1.5 / 2 * (abs(psi) ** 4).sum(axis=1)) < 1e-8
    assert abs((abs(psi) ** 2).sum(axis=1) - 1).max() < 1e-8


@pytest.mark.slow
def test_a_broad_soliton_keeps_its_shape():
    # C ψ'' + g|ψ|²ψ has the solution sech(n / w) of unit power for g = 4C / w.
    width, n = 40, np.arange(-800, 801)
    array = wd.WaveguideArray(wd.Lattice(len(n), cell=CHAIN), 20_000, C)
    kept, spread = (
        kerr_run(array, 1 / np.cosh(n / width), g, 1).intensity[0] for g in (4 * C / width, 0)
    )
    assert abs(kept[1] - kept[0]).max() < 1e-5 and 1 - wd.similarity(*kept) < 1e-6
    assert spread[1].max() < 0.8 * spread[0].max()


@pytest.mark.parametrize("loss", [0.1, 0.4, 0.8, 4.0])
def test_a_lossy_dimer_on_both_sides_of_its_exceptional_point(loss):
    array = wd.WaveguideArray(PAIR, 40, C, losses_per_mm={"A_1": loss})
    steps = wd.Protocol([wd.Step({"inner": 40 * C}, losses={"B": 40 * loss})], cell=DIMERS)
    z, rate = np.linspace(0, 40, 9), np.sqrt(complex(C**2 - loss**2 / 16))
    stay = np.exp(-loss * z / 4) * (np.cos(rate * z) + loss * z / 4 * np.sinc(rate * z / np.pi))
    for run in (
        wd.simulate_array(array, "A_0", samples_per_period=8),
        wd.simulate_ideal(steps, wd.Lattice(cell=DIMERS), "A_0", 1, samples_per_period=8),
    ):
        assert abs(run.amplitude[0, :, 0] - stay).max() < 1e-9


def test_beyond_the_exceptional_point_more_loss_passes_more_light():
    arrays = (wd.WaveguideArray(PAIR, 40, C, losses_per_mm={"A_1": g}) for g in (0.4, 0.8, 1.6))
    assert (np.diff([wd.simulate_array(a, "A_0").intensity[0, -1].sum() for a in arrays]) > 0).all()


@pytest.mark.parametrize(("inner", "outer", "cells"), [(0.2, 0.05, 0), (0.05, 0.2, -1)])
def test_lost_light_is_displaced_by_a_whole_number_of_cells(inner, outer, cells):
    lattice = wd.Lattice(61, cell=DIMERS)
    array = wd.WaveguideArray(
        lattice, 250, {"inner": inner, "outer": outer}, losses_per_mm={"B": 0.4}
    )
    light = wd.simulate_array(array, "A_30", samples_per_period=1000).intensity[0, :, 1::2]
    lost = 0.4 * simpson(light, dx=0.25, axis=0)
    assert lost @ (np.arange(61) - 30) == pytest.approx(cells, abs=1e-6)


def test_a_moving_lossy_kerr_array_with_defects_matches_an_ode_solver():
    lattice, k = wd.Lattice(3, cell=DIMERS), 14.4
    array = wd.WaveguideArray(
        lattice,
        30,
        {"inner": 0.1, "outer": 0.15},
        {"A": 0.05, "a_01": [0, 0.1]},
        motion=wd.Sway(amplitude_um=6, period_mm=10),
        wavenumber_per_um=k,
        pitch_um=14,
        losses_per_mm={"B": 0.02, "B_0": 0.03},
        pair_couplings_per_mm=[("A_2", "B_1", [0.02, 0.2])],
    )

    def slope(z, psi):
        velocity = -6e-3 * 2 * np.pi / 10 * np.sin(2 * np.pi * z / 10)
        rates = np.array([0.1, 0.15, 0.1, 0.02 + 0.006 * z, 0.1]) * np.exp(-14j * k * velocity)
        own = np.array([0.05, -0.025j, 0.05 + z / 300, -0.01j, 0.05, -0.01j]) + 0.5 * abs(psi) ** 2
        return -1j * (np.diag(rates, -1) + np.diag(rates.conj(), 1) + np.diag(own)) @ psi

    expected = solve_ivp(slope, (0, 30), np.eye(6)[2] + 0j, "DOP853", rtol=1e-11, atol=1e-12).y[
        :, -1
    ]
    assert abs(kerr_run(array, {"A_1": 1}, 0.5, 1).amplitude[0, -1] - expected).max() < 1e-6


def random_defects(seed, *, phases, lossy):
    """A protocol on four dimers with values by site and pair, and each step's H written out."""
    random, lattice = np.random.default_rng(seed), wd.Lattice(4, cell=DIMERS)
    steps, matrices = [], []
    for number, bond in enumerate(["inner", "outer", "inner"]):
        J, own_J = random.uniform(-5, 5, 2) * np.exp(1j * phases * random.uniform(0, 6, 2))
        own_J *= random.integers(4) > 0
        (kind, own), loss = random.uniform(-3, 3, 2), lossy * random.uniform(0, 2)
        site, first = random.integers(8), 2 * random.integers(3) + number % 2
        rates = np.where(np.arange(7) % 2 == number % 2, J, 0)
        rates[first] = np.conj(own_J)
        diagonal = np.tile([kind, -0.5j * loss], 4) + own * (np.arange(8) == site)
        matrices.append(np.diag(rates, -1) + np.diag(rates.conj(), 1) + np.diag(diagonal))
        pair = (lattice.sites[first + 1], lattice.sites[first], own_J)
        steps.append(
            wd.Step({bond: J}, {"A": kind, lattice.sites[site]: own}, 1, {"B": loss}, [pair])
        )
    period = np.linalg.multi_dot([expm(-1j * h / 3) for h in matrices[::-1]])
    return wd.Protocol(steps, cell=DIMERS), lattice, period


@settings(max_examples=30)
@given(
    st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from(["periodic", "tracked"])
)
def test_values_by_site_and_pair_reach_the_ideal_model_and_the_schedule(seed, phases, lossy, signs):
    protocol, lattice, period = random_defects(seed, phases=phases, lossy=lossy)
    run = wd.simulate_ideal(protocol, lattice, lattice.sites, 2)
    assert abs(wd.transfer_matrix(run) - period @ period).max() < 1e-10
    written = np.eye(8)
    for step in wd.make_schedule(protocol, lattice, 2, signs).steps:
        h = np.diag(step.site_potentials + 0j)
        for group in step.groups:
            a, b = group.sites_a, group.sites_b
            assert group.J_positive >= 0
            h[a, b] = h[b, a] = group.J_positive
            h[a, a], h[b, b] = group.mean_potential + np.array([1, -1]) * group.delta_positive
        written = expm(-1j * step.duration * (h - 0.5j * np.diag(step.site_losses))) @ written
    assert abs(written - step.signs[:, None] * (period @ period)).max() < 1e-9


def test_kerr_light_in_a_protocol_takes_the_length_of_a_period():
    steps = wd.Protocol([wd.Step({"inner": 25 * C})], cell=DIMERS)
    options = {"kerr_per_mm_per_w": 3e-6, "period_mm": 25}
    run = wd.simulate_ideal(
        steps, wd.Lattice(cell=DIMERS), Launch("A_0", power_w=1e5), 4, **options
    )
    imbalance = ellipj(2 * C * 25 * run.times, 0.75**2)[1]
    assert abs(run.intensity[0, :, 0] - (1 + imbalance) / 2).max() < 1e-6


def test_what_has_no_meaning_for_kerr_light_is_refused():
    array, light = wd.WaveguideArray(PAIR, 10, C), [Launch(s, power_w=1e5) for s in PAIR.sites]
    with pytest.raises(wd.InputError, match="no Kerr coefficient"):
        wd.simulate_array(array, light)
    run = wd.simulate_array(array, light, kerr_per_mm_per_w=1e-6)
    for reading in (wd.transfer_matrix, wd.photon_pairs):
        with pytest.raises(wd.InputError, match="nonlinear light has no"):
            reading(run)


def test_a_tilted_beam_travels_towards_plus_x_at_the_group_velocity():
    design = wd.Design(
        lattice={"type": "chain", "cells": [61]},
        array={"length_mm": 30, "couplings_per_mm": 0.15},
        launch={"sites": ["A_30"], "beam": {"waist_um": 60, "tilt_deg": [0.4, 0]}},
    )
    layout = wd.make_chip(design).layout
    gap_um = np.diff(layout.input_positions_um[:, 0]).mean()
    across = design.process.wavenumber_per_um * np.radians(0.4) * gap_um
    sites_moved = 2 * 0.15 * 30 * np.sin(across) * np.exp(-((gap_um / 60) ** 2) / 2)
    (light,) = design.make_launches()
    on_paths = beam_launch(light.beam, layout, design.process)
    for run in design.simulate_ideal(), wd.simulate_layout(layout, design.process, on_paths):
        output = run.intensity[0, -1]
        assert output @ np.arange(-30, 31) / output.sum() == pytest.approx(sites_moved, rel=0.02)
