"""Bands and invariants on other cells, against published values, dense scans and tbkit."""

import numpy as np
import pytest
from cases import PLAIN, random_steps
from independent import dense
from scipy.optimize import minimize_scalar
from scipy.special import jn_zeros

import waveguide_designer as wd
from waveguide_designer.model.array import WaveguideArray
from waveguide_designer.model.cell import Cell
from waveguide_designer.model.cells import CELL_TYPES, unit_cell
from waveguide_designer.model.cuts import cut_lattice
from waveguide_designer.model.motion import Helix
from waveguide_designer.model.operators import Symmetry
from waveguide_designer.simulation.ideal import simulate_array
from waveguide_designer.topology.chains import end_states, zak_phase
from waveguide_designer.topology.floquet import momentum_grid, wrapped

HONEYCOMB, SSH = unit_cell("honeycomb"), unit_cell("dimerised-chain")
GLASS = {"wavenumber_per_um": 2 * np.pi * 1.45 / 0.633, "pitch_um": 15}


def helical(radius_um=8, rate_per_mm=0.1, sense="counterclockwise", lattice=None):
    helix = Helix(radius_um=radius_um, period_mm=10, sense=sense)
    return WaveguideArray(
        lattice or wd.Lattice(cell=HONEYCOMB), 100, rate_per_mm, motion=helix, **GLASS
    )


@pytest.mark.parametrize("pairwise", [True, False])
@pytest.mark.parametrize("name", CELL_TYPES)
def test_the_ideal_model_matches_dense_exponentials_on_every_cell(name, pairwise):
    random, cell = np.random.default_rng(len(name)), unit_cell(name)
    protocol = random_steps(random, cell, 4, pairwise=pairwise, scale=6)
    whole = wd.Lattice(*(4, 3)[: cell.dimension], cell=cell)
    lattice = wd.Lattice(whole.cells_x, whole.cells_y, whole.sites[2], cell=cell)
    expected = np.linalg.matrix_power(dense.operator_from_places(protocol, lattice), 2)
    run = wd.simulate_ideal(protocol, lattice, lattice.sites, 2, samples_per_period=3)
    assert abs(run.amplitude[:, -1].T - expected).max() < 1e-11


@pytest.mark.parametrize(
    ("J", "windings", "chern"), [(0.5, [0, 0], 0), (1.5, [0, 1], 1), (2.5, [1, 1], 0)]
)
def test_the_phases_of_rudner_et_al(J, windings, chern):
    protocol = wd.preset("five-step-square", J=J * np.pi, delta="pi/2")
    assert [wd.w3(protocol, gap).value for gap in (0, np.pi)] == windings
    assert wd.chern_number(protocol, 0, np.pi).value == chern


@pytest.mark.parametrize(
    ("delta", "centre", "J"),
    [(0.5, np.pi, 1.0881), (0.5, 0, 1.9808), (0.25, np.pi, 1.2118), (0.25, 0, 2.0295)],
)
def test_where_the_gaps_of_rudner_et_al_close(delta, centre, J):
    def width(coupling):
        gaps = wd.find_gaps(wd.preset("five-step-square", J=coupling * np.pi, delta=delta * np.pi))
        return sum(gap.width for gap in gaps if gap.contains(centre))

    below, above = width(J - 0.002), width(J + 0.002)
    assert width(J) == 0 < min(below, above)
    assert J + 0.002 * (below - above) / (below + above) == pytest.approx(J, abs=1e-4)


@pytest.mark.parametrize(("angle", "size"), [(0.15, 1), (0.31, 1), (0.36, 0), (0.5, 0), (0.64, 0)])
def test_the_chern_numbers_of_kitagawa_et_al(angle, size):
    protocol = wd.preset("three-step-honeycomb", J=3 * angle * np.pi)
    assert abs(wd.chern_number(protocol, 0, np.pi).value) == size


def edge_speed_um_per_cm(array):
    ribbon = wd.ribbon_spectrum(array.protocol, cells=24, momenta=np.pi + np.array([-0.02, 0.02]))
    near_zero = abs(ribbon.quasienergies) < np.sort(abs(ribbon.quasienergies))[:, 2:3]
    before, after = ribbon.quasienergies[near_zero & (ribbon.position < 0)]
    return (after - before) / 0.04 * 15 * np.sqrt(3)


def test_the_helical_honeycomb_of_rechtsman_et_al():
    table = wd.analyze(helical()).as_table()
    assert table["period_mm"] == 10
    assert table["gaps"][0]["width"] == pytest.approx(0.571, abs=1e-3)
    assert sorted(group["chern"] for group in table["band_groups"]) == [-1, 1]
    assert edge_speed_um_per_cm(helical()) == pytest.approx(8.4 * table["gaps"][0]["W3"], abs=0.05)
    speeds = [abs(edge_speed_um_per_cm(helical(radius))) for radius in (9, 10.5, 12)]
    assert np.argmax(speeds) == 1


def test_the_mean_coupling_of_a_helix_vanishes_at_the_zero_of_j0():
    found = minimize_scalar(
        lambda r: abs(helical(r).protocol.couplings.mean(axis=0)).max(), bounds=(15, 20)
    )
    assert found.x == pytest.approx(17.73, abs=0.005)
    assert found.x * GLASS["wavenumber_per_um"] * 15 * 2 * np.pi / 1e4 == pytest.approx(
        jn_zeros(0, 1)[0], abs=1e-4
    )


def test_the_helical_bands_fold_above_105_per_metre():
    below, above = (wd.quasienergies(helical(0, rate).protocol, 0, 0) for rate in (0.104, 0.106))
    assert below[1] == pytest.approx(3.12) and above[1] == pytest.approx(2 * np.pi - 3.18)


@pytest.mark.parametrize("sense", ["counterclockwise", "clockwise"])
def test_edge_light_in_a_helical_array_turns_as_w3_says(sense):
    flake = cut_lattice(HONEYCOMB, "triangle", 14)
    array = helical(sense=sense, lattice=flake)
    winding = wd.w3(array.protocol, 0).value
    assert winding == wd.w3(helical().protocol, 0).value * (1 if sense[1] == "o" else -1) != 0
    assert winding * wd.edge_transport(simulate_array(array, "B_7_0")).displacement_cells > 1


def test_invariants_keep_their_sign_when_the_vectors_are_exchanged():
    table = HONEYCOMB.as_table()
    table["vectors"].reverse()
    for bond in table["bonds"].values():
        bond[2].reverse()
    usual = wd.preset("three-step-honeycomb", J="Jp/2")
    exchanged = wd.Protocol(usual.steps, usual.name, cell=Cell(**table))
    assert str(wd.analyze(exchanged)) == str(wd.analyze(usual))


@pytest.mark.parametrize(("direction", "crossings"), [("x", 1), ("y", -1), ("diagonal", 1)])
def test_every_ribbon_has_the_edge_state_that_w3_promises(direction, crossings):
    protocol = wd.preset("three-step-honeycomb", J="0.9Jp")
    ribbon = wd.ribbon_spectrum(protocol, direction, cells=10, momenta=np.int64(60))
    assert len(ribbon.momenta) == 60
    in_gap = np.where(
        (ribbon.edge == -1) & (abs(ribbon.quasienergies) < 0.6), ribbon.quasienergies, np.nan
    )
    branch = np.fmax.reduce(in_gap, axis=1)
    assert (
        np.nansum(np.diff(np.sign(np.append(branch, branch[0]))))
        == 2 * crossings * wd.w3(protocol, 0).value
    )


def in_tbkit(protocol):
    from tbkit.floquet import step_drive
    from tbkit.kspace import KSpace
    from tbkit.lattice import Lattice

    cell, models = protocol.cell, []
    tags = "abcd"[: len(cell.kinds)]
    sites = [
        {"tag": tag, "r0": tuple(at)} for tag, at in zip(tags, cell.offsets.tolist(), strict=True)
    ]
    for step in range(len(protocol)):
        model = KSpace(Lattice(sites, list(map(tuple, cell.vectors.tolist()))))
        model.set_onsite(dict(zip(tags, protocol.potentials[step].tolist(), strict=True)))
        model.set_hopping(
            [
                {
                    "i": b.source,
                    "j": b.target,
                    "R": b.cell_shift[: cell.dimension],
                    "t": J.conjugate(),
                }
                for b, J in protocol.bonds(step).items()
            ]
        )
        models.append(model)
    return step_drive(models, protocol.durations.tolist())


ROUNDS = {
    "two-site-square": ["ne", "nw", "sw", "se"],
    "honeycomb": ["up", "right", "left"],
    "kagome": ["AB BA", "BC CB", "CA AC"],
    "lieb": ["right", "up", "left", "down"],
}


def random_drive(random, name, angle):
    """The cell's bonds in turn, so that windings are common, with random terms on all of them."""
    cell, rounds = unit_cell(name), ROUNDS[name]
    noise = random_steps(random, cell, len(rounds), pairwise=False, scale=0.25)
    steps = (wd.Step(dict.fromkeys(bonds.split(), angle)) for bonds in rounds)
    return noise.with_terms(
        noise.terms + wd.Protocol(steps, cell=cell).terms / noise.durations[:, None]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "angles"),
    [
        ("two-site-square", (1, 1.4)),
        ("honeycomb", (0.7, 1.4)),
        ("kagome", (1.1,)),
        ("lieb", (1.1,)),
    ],
)
def test_bands_and_invariants_agree_with_tbkit(name, angles):
    random, windings = np.random.default_rng(7), []
    for angle in angles:
        protocol = random_drive(random, name, angle)
        theirs, k = in_tbkit(protocol), random.uniform(0, 6, 2)
        operator = theirs.get_evolution(np.linalg.solve(protocol.cell.vectors, k))
        expected = np.sort(-np.angle(np.linalg.eigvals(operator)))
        assert wd.quasienergies(protocol, *k) == pytest.approx(expected, abs=1e-10)
        for gap in (gap for gap in wd.find_gaps(protocol) if gap.width > 0.3):
            windings.append(wd.w3(protocol, gap).value)
            assert theirs.winding_number(gap.center, 32, 20) == pytest.approx(
                windings[-1], abs=0.05
            )
    assert any(windings)


def test_chern_numbers_and_zak_phases_agree_with_tbkit():
    random = np.random.default_rng(3)
    for _ in range(2):
        protocol = random_drive(random, "honeycomb", 0.7)
        chern = wd.chern_number(protocol, np.pi, 0).value
        # tbkit counts Berry curvature with the other sign.
        assert chern and in_tbkit(protocol).chern_number(0, 12) == pytest.approx(-chern, abs=1e-6)
    for _ in range(3):
        protocol = random_steps(random, SSH, 3, pairwise=False, scale=0.8)
        (inner,) = (gap for gap in wd.find_gaps(protocol) if not gap.contains(np.pi))
        theirs = in_tbkit(protocol).berry_phase(0, 300, positions=False)
        assert abs(wrapped(zak_phase(protocol, np.pi, inner).value - theirs)) < 1e-3


@pytest.mark.parametrize("J", [14, 23.5, 60, 9000])
def test_a_strong_chain_has_no_gap(J):
    assert wd.find_gaps(wd.Protocol([wd.Step({"A_ne": J, "A_se": J})], kinds="AC")) == []


def test_a_chain_of_one_site_has_its_gap():
    (gap,) = wd.find_gaps(
        wd.Protocol([wd.Step({"right": 1j}, {"A": 0.5})], cell=unit_cell("chain"))
    )
    assert (gap.center, gap.width) == pytest.approx((0.5 - np.pi, 2 * np.pi - 4))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_gaps_are_those_of_a_dense_scan_at_any_strength(seed):
    random = np.random.default_rng(seed)
    cell = unit_cell(["dimerised-chain", "diamond-chain", "honeycomb", "dimerised-chain"][seed % 4])
    scale = np.exp(random.uniform(-1, 4 if cell.dimension == 1 else 2.5))
    protocol = random_steps(random, cell, 1 + seed % 3, pairwise=seed % 5 == 0, scale=scale)
    momenta = momentum_grid(*((150,) if cell.dimension == 2 else (20_000, 1)))
    scan = np.sort(wd.quasienergies(protocol, *momenta), axis=None)
    gaps = wd.find_gaps(protocol)
    for gap in gaps:
        free = abs(wrapped(scan - gap.center)).min()
        assert gap.width / 2 - 2e-5 < free < gap.width / 2 + 0.02
    holes = np.diff(scan, append=scan[0] + 2 * np.pi)
    for middle in (scan + holes / 2)[holes > 0.25]:
        assert any(gap.contains(middle) for gap in gaps)


def test_the_bound_finds_a_band_edge_that_the_first_search_missed(monkeypatch):
    from waveguide_designer.topology import bands, gap_search

    protocol = wd.Protocol([wd.Step({"up": 0.5, "left": 0.43, "right": 0.37})], cell=HONEYCOMB)
    monkeypatch.setattr(gap_search, "_STARTS", 1)
    monkeypatch.setattr(gap_search._Search, "_climb", lambda *_: None)
    assert [round(gap.center, 2) for gap in bands._gaps.__wrapped__(protocol)] == [3.14]


def test_a_gap_of_another_protocol_is_refused():
    foreign = wd.find_gaps(wd.preset("phs-minus"))[0]
    for calculate in (wd.w3, wd.w_tr, lambda p, gap: wd.chern_number(p, gap, np.pi)):
        with pytest.raises(wd.InvariantError, match="is closed"):
            calculate(wd.preset("fermionic-trs"), foreign)


@pytest.mark.parametrize(
    ("inner", "outer", "phase", "ends"), [(0.5, 1.2, np.pi, 2), (1.2, 0.5, 0, 0)]
)
def test_the_zak_phase_and_end_states_of_the_ssh_chain(inner, outer, phase, ends):
    array = WaveguideArray(wd.Lattice(12, cell=SSH), 50, {"inner": inner / 10, "outer": outer / 10})
    table = wd.analyze(array).as_table()
    assert table["gaps"][0]["width"] == pytest.approx(0.14) and table["period_mm"] == 1
    assert [group["zak_phase"] for group in table["band_groups"]] == [phase] * 2
    assert [state["brightest_site"] for state in table["end_states"]] == ["A_0", "B_11"][:ends]
    for state in end_states(array.protocol)[:1]:
        decay = (inner / outer) ** (2 * np.arange(100))
        assert abs(state.amplitude[::2]) ** 2 == pytest.approx(decay / decay.sum(), abs=1e-9)


def test_a_driven_chain_has_end_states_at_pi():
    steps = [wd.Step({"inner": "0.6Jp"}), wd.Step({"outer": "1.7Jp"})]
    states = end_states(wd.Protocol(steps, cell=SSH))
    assert [(s.end, abs(s.quasienergy)) for s in states if s.gap.contains(np.pi)] == [
        ("first", pytest.approx(np.pi)),
        ("last", pytest.approx(np.pi)),
    ]


def test_each_invariant_refuses_a_lattice_of_the_wrong_dimension():
    chain = wd.Protocol([wd.Step({"inner": 1})], cell=SSH)
    for call in (
        lambda: wd.w3(chain, 0),
        lambda: wd.ribbon_spectrum(chain),
        lambda: zak_phase(wd.preset("chiral"), 0, 3),
    ):
        with pytest.raises(wd.InvariantError, match="needs a"):
            call()


def test_a_network_has_levels():
    design = wd.Design(
        lattice={"bonds": {"a": [1, 2], "b": [2, 3]}},
        array={"length_mm": 9, "couplings_per_mm": 0.1},
    )
    assert wd.analyze(design.make_array()).levels == pytest.approx([-(0.02**0.5), 0, 0.02**0.5])


@pytest.mark.parametrize(
    ("name", "key"), [("fermionic-trs", "W_tr"), ("phs-plus", "W_ph"), ("chiral", "W_ch")]
)
def test_an_operator_of_ones_own_gives_the_invariant_in_another_gauge_and_timing(name, key):
    from waveguide_designer.model.paper.symmetries import SYMMETRIES

    paper, known = wd.preset(name), SYMMETRIES[name]
    phases = np.exp(1j * np.array([0.3, 1.1, -0.8, 2.0]))
    gauge = [phases[b.target] / phases[b.source] for b in paper.cell.bonds.values()] + [1] * 4
    durations = np.array([1, 2, 3, 1, 1, 4])
    moved = paper.with_terms(paper.terms * gauge * 2 / durations[:, None], durations.tolist())
    matrix = phases[:, None] * known.matrix * (phases if known.antiunitary else phases.conj())
    own = Symmetry(known.relation, matrix, "mine", alternates=known.alternates)
    found, expected = wd.analyze(moved, [own]), wd.analyze(paper)
    assert found.symmetries == ["mine"]
    assert [f.value(key) for f in found.gaps.values()] == [
        f.value(key) for f in expected.gaps.values()
    ]


@pytest.mark.parametrize(
    "relation", ["time-reversal", "chiral", "particle-hole", "unitary", "inversion"]
)
@pytest.mark.parametrize("matrix", [[[0, 1], [1, 0]], [[0.6, 0.8], [0.8, -0.6]], [[1, 0], [0, -1]]])
def test_the_nearest_protocol_obeys_the_relation_in_its_floquet_operator(relation, matrix):
    symmetry = Symmetry(relation, matrix)
    given = random_steps(np.random.default_rng(0), HONEYCOMB, 3, pairwise=False, scale=2)
    nearest = wd.nearest_symmetric(given, symmetry)
    assert wd.check_symmetry(nearest, symmetry) and not wd.check_symmetry(given, symmetry)
    k = np.array([0.3, 1.1])
    here, there = (wd.floquet_operator(nearest, *each) for each in (k, -k))
    partner, expected = {
        "time-reversal": (there.conj(), here.conj().T),
        "chiral": (here, here.conj().T),
        "particle-hole": (there.conj(), here),
        "unitary": (here, here),
        "inversion": (there, here),
    }[relation]
    assert abs(symmetry.matrix @ partner @ symmetry.matrix.T - expected).max() < 1e-9


@pytest.mark.parametrize(
    ("symmetry", "message"),
    [
        ({"relation": "chiral", "matrix": [[1, 1], [0, 1]]}, r"symmetries\[1\]: .* not unitary"),
        ({"relation": "chiral", "matrix": [[1, 0], [0, "1j"]]}, "applied twice"),
        ({"relation": "chiral", "matrix": [[1]]}, "the cell has 2 sites"),
        ({"relation": "mirror", "matrix": [[1, 0], [0, 1]]}, "unknown relation"),
    ],
)
def test_bad_operators_are_explained(symmetry, message):
    with pytest.raises(wd.InputError, match=message):
        wd.Design(protocol={"preset": "three-step-honeycomb"}, symmetries=[symmetry])


def test_the_drawn_bands_of_other_cells_are_near_the_ideal_ones():
    steps = [wd.Step({"inner": "0.9Jp"}), wd.Step({"outer": "0.3Jp"}, duration=2)]
    for protocol in (wd.preset("three-step-honeycomb", J="0.8Jp"), wd.Protocol(steps, cell=SSH)):
        drawn = wd.drawn_bands(protocol, PLAIN, 45)
        widths = [
            sorted(gap.width for gap in gaps) for gaps in (drawn.gaps, wd.find_gaps(protocol))
        ]
        assert drawn.deviation < 2e-3 and widths[0] == pytest.approx(widths[1], abs=4e-3)
