"""The ideal model of arrays, against closed forms, an ODE solver and published calculations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from scipy.special import jn_zeros, jv

import waveguide_designer as wd
from waveguide_designer.model.array import WaveguideArray
from waveguide_designer.model.cell import Cell
from waveguide_designer.model.cells import unit_cell
from waveguide_designer.model.cuts import cut_lattice
from waveguide_designer.model.motion import Helix, Sway, refuse_tight_motion
from waveguide_designer.model.network import network_of
from waveguide_designer.simulation.ideal import simulate_array

K_PER_UM = 2 * np.pi * 1.45 / 0.633
GLASS = {"wavenumber_per_um": K_PER_UM, "pitch_um": 15}
CHAIN = wd.Lattice(81, cell=unit_cell("chain"))
FROM_MIDDLE = np.arange(81) - 40


def output(array, launch):
    return simulate_array(array, launch, record="final").amplitude[0, -1]


def test_bessel_spreading():
    expected = (-1j) ** abs(FROM_MIDDLE) * jv(abs(FROM_MIDDLE), 2 * 0.1 * 70)
    assert abs(output(WaveguideArray(CHAIN, 70, 0.1), "A_40") - expected).max() < 1e-12


def test_bloch_oscillation():
    array = WaveguideArray(CHAIN, 2 * np.pi / 0.05, 0.1, gradient_per_mm_per_pitch=(0.05, 0))
    run = simulate_array(array, "A_40", samples_per_period=7)
    breathing = 4 * 0.1 / 0.05 * np.sin(0.05 * run.z_um[:, None] / 2000)
    assert abs(run.intensity[0] - jv(FROM_MIDDLE, breathing) ** 2).max() < 1e-12
    assert run.output()["A_40"] == pytest.approx(1)


@pytest.mark.parametrize("swing_rad", [1.0, jn_zeros(0, 1)[0]])
def test_a_sway_scales_the_coupling_by_j0_and_localises_at_its_zero(swing_rad):
    sway = Sway(amplitude_um=swing_rad * 10_000 / (2 * np.pi * K_PER_UM * 15), period_mm=10)
    light = abs(output(WaveguideArray(CHAIN, 60, 0.1, motion=sway, **GLASS), "A_40")) ** 2
    assert abs(light - jv(FROM_MIDDLE, 2 * 0.1 * jv(0, swing_rad) * 60) ** 2).max() < 1e-6


def test_the_ssh_end_state_stays():
    chain = wd.Lattice(30, cell=unit_cell("dimerised-chain"))
    state = {f"A_{n}": (-0.05 / 0.12) ** n for n in range(30)}
    run = simulate_array(WaveguideArray(chain, 500, {"inner": 0.05, "outer": 0.12}), state)
    assert abs(run.amplitude[0, -1] - run.amplitude[0, 0]).max() < 1e-9


@pytest.mark.parametrize(
    ("name", "state", "rate"),
    [
        ("lieb", {"B_1_1": 1, "B_1_2": 1, "C_1_1": -1, "C_2_1": -1}, 0),
        ("kagome", {"B_1_1": 1, "C_1_1": -1, "A_1_2": 1, "B_1_2": -1, "C_2_1": 1, "A_2_1": -1}, -2),
    ],
)
def test_compact_states(name, state, rate):
    run = simulate_array(WaveguideArray(wd.Lattice(4, 4, cell=unit_cell(name)), 77, 0.1), state)
    start, end = run.amplitude[0]
    assert abs(end - np.exp(-1j * rate * 0.1 * 77) * start).max() < 1e-12


def test_the_diamond_chain_is_a_cage_at_flux_pi():
    chain = wd.Lattice(9, cell=unit_cell("diamond-chain"))
    array = WaveguideArray(chain, 90, {"ne": 0.1, "se": 0.1, "nw": 0.1, "sw": -0.1})
    run = simulate_array(array, "A_4", samples_per_period=9)
    assert run.intensity[0, :, chain.index("A_4")] == pytest.approx(np.cos(run.z_um / 5000) ** 2)
    cage = [chain.index(site) for site in ("A_4", "B_4", "C_4", "B_3", "C_3")]
    assert run.intensity[0][:, cage].sum(axis=1) == pytest.approx(1)


def test_a_thouless_pump_moves_light_by_one_cell_in_each_cycle():
    turn = np.linspace(0, 2 * np.pi, 17)
    array = WaveguideArray(
        wd.Lattice(12, cell=unit_cell("dimerised-chain")),
        3000,
        {"inner": 0.2 * np.sin(turn).clip(min=0), "outer": 0.2 * (-np.sin(turn)).clip(min=0)},
        {"A": 0.2 * np.cos(turn), "B": -0.2 * np.cos(turn)},
        cycles=3,
    )
    run = simulate_array(array, "A_4")
    assert [run.sites[n] for n in run.intensity[0].argmax(axis=1)] == ["A_4", "A_5", "A_6", "A_7"]
    assert run.output()["A_7"] > 0.99


def test_a_helix_with_every_option_matches_an_ode_solver():
    lattice = cut_lattice(unit_cell("honeycomb"), "triangle", 2)
    helix = Helix(radius_um=9, period_mm=8, sense="clockwise")
    first = lattice.sites[0]
    detunings = {"B": 0.07, first: [0, 0.3]}
    array = WaveguideArray(lattice, 21, [0.1, 0.2], detunings, (0.01, -0.02), helix, **GLASS)
    places_um = 15 * lattice.positions
    apart_um = places_um - places_um[:, None]
    bonded = np.isclose(np.linalg.norm(apart_um, axis=-1), 15)
    fixed = lattice.positions @ [0.01, -0.02] + [0.07 * (s[0] == "B") for s in lattice.sites]

    def change(z_mm, state):
        angle = 2 * np.pi * z_mm / 8
        slope = 9 * 2 * np.pi / 8000 * np.array([-np.sin(angle), -np.cos(angle)])
        hopping = (0.1 + 0.1 * z_mm / 21) * bonded * np.exp(1j * K_PER_UM * apart_um @ slope)
        return -1j * (hopping @ state + (fixed + 0.3 * z_mm / 21 * np.eye(13)[0]) * state)

    expected = solve_ivp(change, (0, 21), np.eye(13, dtype=complex)[0], rtol=1e-10, atol=1e-12).y
    run = simulate_array(array, first)
    assert run.z_um.tolist() == [0, 8000, 16000, 21000]
    assert abs(run.intensity[0, -1] - abs(expected[:, -1]) ** 2).max() < 1e-6
    assert array.offsets_um(2)[0] == pytest.approx([-9, -9])


def best_transfer(lattice, couplings, start, end, longest):
    """C·z and the share at the highest maximum of the light at `end`."""
    run = simulate_array(WaveguideArray(lattice, longest, couplings), start, samples_per_period=200)
    near = run.z_um[run.intensity[0, :, lattice.index(end)].argmax()] / 1000
    found = minimize_scalar(
        lambda z: -abs(output(WaveguideArray(lattice, z, couplings), start)[lattice.index(end)]),
        bounds=(near - 0.1, near + 0.1),
    )
    return found.x, found.fun**2


def test_the_sink_of_biggerstaff_et_al():
    names = [*"1234", *(f"sink{n}" for n in range(30))]
    bonds = {f"b{n}": names[n : n + 2] for n in range(len(names) - 1)} | {"b3": ["3", "sink0"]}
    couplings = dict.fromkeys(bonds, 0.175) | {"b0": 0.1, "b1": 0.1, "b2": 0.1, "b3": 0.15}
    network = wd.Lattice(cell=network_of(bonds))
    light = abs(output(WaveguideArray(network, 150, couplings, {"4": 0.1}), "1")) ** 2
    assert light[4:].sum() == pytest.approx(0.6667, abs=1e-4)
    assert light[:4] == pytest.approx([1 / 9, 1 / 9, 0, 1 / 9], abs=0.003)


def test_the_transfer_of_shi_et_al():
    row = Cell([], {str(n): (n, 0) for n in range(6)}, {str(n): (n, n + 1) for n in range(5)})
    couplings = dict.fromkeys(row.bonds, 1) | {"2": np.sqrt(2)}
    length, share = best_transfer(wd.Lattice(cell=row), couplings, "0", "5", 6)
    assert (length, share) == (pytest.approx(3.676, abs=1e-3), pytest.approx(0.8245, abs=1e-4))


def test_the_hitting_lengths_of_tang_et_al():
    found = []
    for rings in range(2, 7):
        rhombus = cut_lattice(unit_cell("honeycomb"), "rhombus", rings)
        tips = (rhombus.sites[n] for n in (rhombus.positions @ [3**0.5, 1]).argsort()[[0, -1]])
        found.append(best_transfer(rhombus, 1, *tips, 2.4 * rings + 3))
    lengths, shares = np.transpose(found)
    assert lengths == pytest.approx([5.617, 6.904, 10.138, 11.323, 14.353], abs=1e-3)
    assert shares[0] == pytest.approx(0.938, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"couplings_per_mm": {"iner": 1}}, "couplings_per_mm: unknown bond 'iner'"),
        ({"couplings_per_mm": {"inner": "fast"}}, "inner: 'fast': unknown name"),
        ({"couplings_per_mm": {"inner": [1, 2]}, "cycles": 2}, "cannot repeat"),
        ({"detunings_per_mm": {"C": 1}}, "detunings_per_mm: 'C' is not a site"),
        ({"detunings_per_mm": {"A_1": 1, "a_1": 2}}, "given twice"),
        ({"helix": {"radius_um": 8}}, "array.helix.period_mm is missing"),
        ({"length_mm": -1}, "array.length_mm"),
    ],
)
def test_bad_arrays_are_explained(keys, message):
    with pytest.raises(wd.InputError, match=message):
        wd.Design(lattice={"type": "dimerised-chain"}, array={"length_mm": 50} | keys)


def test_a_tight_helix_is_refused_with_sizes_that_fit():
    with pytest.raises(wd.FabricationError, match=r"radius_um = 7\.03 .* period_mm = 5\.34"):
        refuse_tight_motion(Helix(radius_um=8, period_mm=5), 90)
    refuse_tight_motion(Helix(radius_um=7.03, period_mm=5), 90)
    refuse_tight_motion(Helix(radius_um=8, period_mm=5.34), 90)
