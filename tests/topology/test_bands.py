import numpy as np
import pytest
from cases import PLAIN, REFERENCE, random_protocol
from independent import dense

import waveguide_designer as wd
from waveguide_designer.topology.floquet import wrapped

PERFECT = wd.preset("fermionic-trs", J="Jp", delta=0)


def edge_energies(protocol, direction, momentum, side=-1):
    ribbon = wd.ribbon_spectrum(protocol, direction, momenta=[momentum], cells=30)
    return ribbon.quasienergies[ribbon.edge == side]


def same_on_circle(first, second, tolerance=1e-7):
    distances = abs(wrapped(np.subtract.outer(first, second)))
    return (
        len(first) == len(second) > 0
        and max(distances.min(0).max(), distances.min(1).max()) < tolerance
    )


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_quasienergies(name):
    expected = REFERENCE[name]["quasienergies at k = (0.3, 1.1)"]
    assert wd.quasienergies(wd.preset(name), 0.3, 1.1) == pytest.approx(expected, abs=1e-9)


def test_bloch_operator_is_the_fourier_sum_of_the_real_space_one():
    protocol = random_protocol(np.random.default_rng(3), 3, pairwise=True)
    lattice = wd.Lattice(5, 5)
    columns = dense.period_operator(protocol, lattice.sites)[:, 48:52].reshape(5, 5, 4, 4)
    shifts = np.arange(5) - 2
    expected = np.einsum("yxab,x,y->ab", columns, np.exp(-0.3j * shifts), np.exp(-1.1j * shifts))
    assert abs(wd.floquet_operator(protocol, 0.3, 1.1) - expected).max() < 1e-12


@pytest.mark.parametrize(
    "operator",
    [
        wd.floquet_operator(wd.preset("chiral"), 0.3, 1.1),
        -np.eye(4),
        np.diag(np.exp(-1j * np.array([2.7183, 0.5772, -1.2021]))),
    ],
)
def test_modes_are_orthonormal_on_degenerate_spectra(operator):
    energies, modes = wd.floquet_modes(operator)
    assert abs(modes.conj().T @ modes - np.eye(len(modes))).max() < 1e-12
    assert abs(operator @ modes - modes * np.exp(-1j * energies)).max() < 1e-12
    assert (energies > -np.pi).all()


@pytest.mark.parametrize(("variant", "band", "gap"), [("left", 0, np.pi), ("right", np.pi, 0)])
def test_flat_bands_at_zero_and_exactly_at_pi(variant, band, gap):
    protocol = wd.preset("fermionic-trs", J="Jp", delta=0, variant=variant)
    assert wd.quasienergies(protocol, 0.7, 2.0) == pytest.approx([band] * 4, abs=1e-11)
    (found,) = wd.find_gaps(protocol)
    assert (found.center, found.width) == pytest.approx((gap, 2 * np.pi))
    assert (wd.w3(protocol, gap).value, wd.w_tr(protocol, gap).value) == (0, 1)


def test_a_gap_off_the_symmetric_points_and_a_cone_between_grid_points():
    flat = wd.Protocol([wd.Step({}, {"A": 0.5, "B": 0.5, "C": 2, "D": 2})])
    assert [(g.center, g.width) for g in wd.find_gaps(flat)] == [
        pytest.approx((1.25 - np.pi, 2 * np.pi - 1.5)),
        pytest.approx((1.25, 1.5)),
    ]
    honeycomb = wd.Protocol([wd.Step({"A_ne": 0.5, "A_se": 0.43, "C_se": 0.37})], kinds="AC")
    assert [gap.center for gap in wd.find_gaps(honeycomb)] == [np.pi]


def test_perfect_edge_states_are_linear_and_counterpropagate():
    assert same_on_circle(edge_energies(PERFECT, "x", 1.0), [np.pi + 1, np.pi - 1])


@pytest.mark.parametrize("direction", "xy")
def test_kramers_degeneracy_only_with_fermionic_time_reversal(direction):
    def splitting(name):
        energies = wd.ribbon_spectrum(wd.preset(name), direction, momenta=[0.0]).quasienergies[0]
        return abs(energies[::2] - energies[1::2]).max()

    assert splitting("fermionic-trs") < 1e-9 and splitting("bosonic-trs") > 0.05


@pytest.mark.parametrize("direction", "xy")
def test_chiral_edges_change_sign_under_half_a_zone(direction):
    here, there = (edge_energies(wd.preset("chiral"), direction, k) for k in (0.4, 0.4 + np.pi))
    assert same_on_circle(here, -there) and not same_on_circle(here, there)


def test_the_y_edge_of_phs_plus_is_flat_and_its_two_edges_are_told_apart():
    ribbon = wd.ribbon_spectrum(wd.preset("phs-plus"), "y", momenta=9)
    for energies, edges in zip(ribbon.quasienergies, ribbon.edge, strict=True):
        for side in (-1, 1):
            assert same_on_circle(energies[edges == side], [0, np.pi])
    assert np.ptp(edge_energies(wd.preset("phs-plus"), "x", 1.0)) != pytest.approx(np.pi)


@pytest.mark.parametrize("switch", np.linspace(-np.pi, np.pi, 7))
def test_the_gap_stays_open_through_the_switch(switch):
    (gap,) = (gap for gap in wd.find_gaps(wd.preset("switch", switch=switch)) if gap.contains(0))
    assert gap.width > 2.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "signs"),
    [("fermionic-trs", "periodic"), ("phs-minus", "tracked"), ("chiral", "tracked")],
)
def test_the_drawn_bands_approach_the_ideal_ones_as_the_pitch_grows(name, signs):
    protocol = wd.preset(name)
    wide, tight = (wd.drawn_bands(protocol, PLAIN, pitch, signs) for pitch in (45, 21))
    assert wide.deviation < 1e-3 < 0.01 < tight.deviation
    assert wide.symmetry_breaking[name] < 1e-3 < tight.symmetry_breaking[name]
    widths = [sorted(gap.width for gap in gaps) for gaps in (wide.gaps, wd.find_gaps(protocol))]
    assert widths[0] == pytest.approx(widths[1], abs=2e-3)
