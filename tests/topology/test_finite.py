"""The finite lattice, pumps and lossy lattices, against closed forms."""

import csv
import json

import numpy as np
import pytest
from scipy.linalg import expm

import waveguide_designer as wd
from waveguide_designer.topology.analysis import quick_analysis

CHAIN, DIMERS = wd.unit_cell("chain"), wd.unit_cell("dimerised-chain")
WEAK, STRONG = 0.03, 0.12


def test_the_zero_mode_on_a_domain_wall():
    weak = [(f"A_{n}", f"A_{n + 1}", WEAK) for n in (*range(1, 20, 2), *range(20, 40, 2))]
    array = wd.WaveguideArray(wd.Lattice(41, cell=CHAIN), 50, STRONG, pair_couplings_per_mm=weak)
    spectrum, away = wd.finite_spectrum(array), abs(np.arange(-20, 21))
    expected = (away % 2 == 0) * (WEAK / STRONG) ** away
    (state,) = np.flatnonzero(np.array(spectrum.places) == "bound")
    assert abs(spectrum.levels[state]) < 1e-12
    assert abs(spectrum.intensity[:, state] - expected / expected.sum()).max() < 1e-9
    assert spectrum.participation_ratio[state] == pytest.approx(
        expected.sum() ** 2 / (expected**2).sum()
    )


def test_the_three_corner_states_of_a_breathing_kagome_triangle():
    kagome = wd.unit_cell("kagome")
    assert [len(wd.cut_lattice(kagome, "triangle", 4, corners=c)) for c in (False, True)] == [
        42,
        45,
    ]
    triangle = wd.cut_lattice(kagome, "triangle", 17, corners=True)
    rates = dict.fromkeys(kagome.bonds, STRONG) | dict.fromkeys(("AB", "BC", "CA"), WEAK)
    spectrum = wd.finite_spectrum(wd.WaveguideArray(triangle, 50, rates))
    corners = np.flatnonzero(np.array(spectrum.places) == "corner")
    assert len(corners) == 3 and abs(spectrum.levels[corners]).max() < 1e-6
    # Each lies on its corner's kind of site, and falls by the ratio of the bonds from cell to cell.
    ratio, cells = (WEAK / STRONG) ** 2, triangle.site_cells.sum(axis=1)
    expected = (triangle.site_kinds == 0) * ratio**cells * (1 - ratio) ** 2
    assert min(abs(spectrum.intensity[:, n] - expected).max() for n in corners) < 1e-6
    assert spectrum.corner_share[corners] == pytest.approx([(1 - ratio) ** 2] * 3, abs=1e-6)


@pytest.mark.parametrize("loss", [0.2, 0.4, 0.9])
def test_a_lossy_dimer_has_complex_levels_that_meet_at_4c(loss):
    array = wd.WaveguideArray(wd.Lattice(2, cell=CHAIN), 10, 0.1, losses_per_mm={"A_1": loss})
    expected = -0.25j * loss + np.array([-1, 1]) * np.sqrt(complex(0.01 - loss**2 / 16))
    found = wd.finite_spectrum(array).complex_levels
    assert abs(found[:, None] - expected).min(axis=0).max() < 1e-6


def test_a_lossy_lattice_gets_complex_bands_and_no_invariants():
    step = wd.Step({"inner": 0.5, "outer": 1.2}, losses={"B": 0.3})
    protocol, hop = wd.Protocol([step], cell=DIMERS), 0.5 + 1.2 * np.exp(0.7j)
    expected = expm(-1j * np.array([[0, hop.conjugate()], [hop, -0.15j]]))
    assert abs(wd.floquet_operator(protocol, 0.7) - expected).max() < 1e-12
    table = wd.analyze(protocol, lattice=wd.Lattice(9, cell=DIMERS)).as_table()
    assert not table["gaps"] and not table["band_groups"] and "loses light" in table["refusal"]
    assert sum(table["decay_rates"]) == pytest.approx(9 * 0.3)
    for refused in (wd.find_gaps, wd.end_states, lambda p: wd.zak_phase(p, 3.14, 0)):
        with pytest.raises(wd.InvariantError, match="loses light"):
            refused(protocol)


def rice_mele(length_mm, *, sense=1, mean=0.1, cells=41):
    turn = sense * np.linspace(0, 2 * np.pi, 201)
    rates = {"inner": mean + 0.1 * np.sin(turn), "outer": 0.1 - 0.1 * np.sin(turn)}
    detunings = {"A": 0.2 * np.cos(turn), "B": -0.2 * np.cos(turn)}
    return wd.WaveguideArray(wd.Lattice(cells, cell=DIMERS), length_mm, rates, detunings)


@pytest.mark.parametrize(
    ("options", "charges"), [({}, (-1, 1)), ({"sense": -1}, (1, -1)), ({"mean": 0.5}, (0, 0))]
)
def test_a_rice_mele_cycle_pumps_its_bands_in_opposite_directions(options, charges):
    assert wd.analyze(rice_mele(40, cells=5, **options)).pumped_charge == charges


def test_a_slow_cycle_moves_a_filled_band_by_its_charge():
    """Smooth rates that start and end at rest leave no error in any power of the speed."""
    share = np.linspace(0, 1, 1000)
    turn = 2 * np.pi * share - np.sin(2 * np.pi * share)
    rates = {
        "inner": 0.2 * np.sin(turn).clip(min=0) ** 3,
        "outer": 0.2 * (-np.sin(turn)).clip(min=0) ** 3,
    }
    detunings = {"A": 0.2 * np.cos(turn), "B": -0.2 * np.cos(turn)}
    array = wd.WaveguideArray(wd.Lattice(7, cell=DIMERS), 4000, rates, detunings)
    run, (lower, upper) = wd.simulate_array(array, ["B_3", "A_3"]), wd.analyze(array).pumped_charge
    moves = [wd.edge_transport(run, n).centre_of_mass_cells for n in range(2)]
    assert moves == pytest.approx([lower, upper], abs=1e-6) and (lower, upper) == (-1, 1)


def test_a_long_chain_gets_its_own_end_states_or_a_refusal():
    lattice, rates = (
        wd.Lattice(1002, missing=["B_1001"], cell=DIMERS),
        {"inner": 0.12, "outer": 0.05},
    )
    (state,) = wd.analyze(wd.WaveguideArray(lattice, 40, rates)).end_states
    assert state.brightest_site == "A_1001"
    assert abs(state.amplitude).max() ** 2 == pytest.approx(1 - (0.05 / 0.12) ** 2, abs=1e-9)
    with pytest.raises(wd.InputError, match="2,003 sites, but the limit"):
        wd.analyze(wd.Protocol([wd.Step(rates)], cell=DIMERS), lattice=lattice)
    assert "Run `analyze`" in quick_analysis(wd.WaveguideArray(lattice, 40, rates), (), lattice)


def test_a_driven_array_has_the_states_of_one_period():
    motion = {
        "motion": wd.Sway(amplitude_um=5, period_mm=2),
        "wavenumber_per_um": 14,
        "pitch_um": 12,
    }
    array = wd.WaveguideArray(wd.Lattice(5, cell=CHAIN), 7, 0.1, {"A_1": 0.05}, **motion)
    spectrum = wd.finite_spectrum(array)
    after = wd.simulate_array(array, spectrum.states.T).amplitude[:, 3]
    assert abs(after - (spectrum.states * np.exp(-6j * spectrum.levels)).T).max() < 1e-6


def test_a_static_array_has_plain_bands_and_a_table_of_its_states(tmp_path):
    wd.new_design("dimerised-chain", tmp_path / "d.toml")
    wd.analyze_design(tmp_path / "d.toml", tmp_path / "out")
    table = json.loads((tmp_path / "out/analysis.json").read_bytes())
    assert [(gap["center"], round(gap["width"], 6)) for gap in table["gaps"]] == [(0, 0.14)]
    assert [group["start"] for group in table["band_groups"]] == pytest.approx([-0.17, 0.07])
    with (tmp_path / "out/spectrum.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [n for n, row in enumerate(rows) if row["place"] == "edge"] == [9, 10]
    assert sum(float(row["edge_share"]) for row in rows) == pytest.approx(4)
    assert sum(float(row["level_per_mm"]) ** 2 for row in rows) == pytest.approx(
        2 * (10 * 0.05**2 + 9 * 0.12**2)
    )
