import numpy as np
import pytest
from cases import REFERENCE, random_protocol

import waveguide_designer as wd
from waveguide_designer.topology import winding
from waveguide_designer.topology.floquet import wrapped

INVARIANTS = ("W3", "W_tr", "W_ch", "W_ph")


def scaled(protocol, factor):
    return protocol.with_terms(factor * protocol.terms)


def edge_flow(protocol, direction, energy, start, span):
    """Net upward crossings of `energy` by states of the bottom or left edge, from the ribbon.

    Each crossing moves one state of that half of the ribbon from just below to just above. The
    summed, weighted quasienergies, measured from `energy`, then jump by a whole turn.
    """
    momenta = start + np.linspace(0, span, round(40 * span / np.pi) + 1)
    ribbon = wd.ribbon_spectrum(protocol, direction, cells=16, momenta=momenta)
    offsets = wrapped(ribbon.quasienergies - energy)
    sawtooth = np.where(offsets > 0, 1, -1) * np.clip(1 - abs(offsets) / 0.35, 0, 1) / 2
    return int(np.round(np.diff((sawtooth * (ribbon.position < 0)).sum(axis=1))).sum())


def edge_states_at(protocol, direction, momentum, energy):
    ribbon = wd.ribbon_spectrum(protocol, direction, cells=50, momenta=[momentum])
    near = abs(wrapped(ribbon.quasienergies[0] - energy)) < 0.05
    return round(((1 - ribbon.position[0]) / 2)[near].sum())


def random_symmetric(name, seed):
    """Random changes to a paper set or to a weak copy of it, kept if a wide gap is open."""
    random = np.random.default_rng(seed)
    while True:
        base = wd.preset(name)
        noise = random_protocol(random, 6, pairwise=False, scale=1.0).terms
        size = random.uniform(0.2, 1.5) * base.terms + noise * np.where(base.terms != 0, 2, 0.3)
        size[:, 16:] *= 1 + 3 * random.random()
        protocol = wd.nearest_symmetric(base.with_terms(size), name)
        coarse = wd.quasienergies(protocol, *np.meshgrid(*[np.linspace(0, 6, 9)] * 2))
        if max(abs(wrapped(coarse - centre)).min() for centre in (0, np.pi)) > 0.5:
            centres = [
                c
                for c in (0, np.pi)
                for g in wd.find_gaps(protocol)
                if g.width - 2 * abs(wrapped(g.center - c)) > 0.8
            ]
            if centres:
                return protocol, centres


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_gaps_and_invariants(name):
    table = wd.analyze(wd.preset(name)).as_table()
    found = {{0: "0", np.pi: "pi"}[gap["center"]]: gap for gap in table["gaps"]}
    assert found.keys() == REFERENCE[name]["gaps"].keys()
    for centre, expected in REFERENCE[name]["gaps"].items():
        assert found[centre]["width"] == pytest.approx(expected["width"], abs=3e-4)
        wanted = {
            key: [1] * 4 if key == "W_ph" and key in expected else expected.get(key)
            for key in INVARIANTS
        }
        assert {key: found[centre][key] for key in INVARIANTS} == wanted
        assert found[centre]["evidence"]["W3"]["residual"] < 1e-5
    assert {group["chern"] for group in table["band_groups"]} == {0}
    assert {group["kane_mele"] for group in table["band_groups"]} == {
        0 if name == "fermionic-trs" else None
    }


@pytest.mark.parametrize(("order", "winding_number"), [(1, 1), (-1, -1)])
def test_the_sign_of_w3_is_the_direction_of_edge_transport(order, winding_number):
    protocol = wd.Protocol(wd.preset("anomalous").steps[::order], kinds="AC")
    assert wd.w3(protocol, np.pi).value == winding_number
    run = wd.simulate_ideal(protocol, wd.Lattice(6, 4), "A_2_0", 2)
    assert wd.edge_transport(run).displacement_cells == pytest.approx(2 * winding_number)


@pytest.mark.parametrize(
    ("name", "key", "zero"),
    [
        ("fermionic-trs", "W_tr", 0),
        ("chiral", "W_ch", 0),
        ("phs-plus", "W_ph", [0] * 4),
        ("phs-minus", "W3", 0),
    ],
)
def test_weak_driving_is_trivial(name, key, zero):
    gaps = wd.analyze(scaled(wd.preset(name), 0.1)).gaps
    assert [found.value(key) for gap, found in gaps.items() if gap.contains(np.pi)] == [zero]


def test_chern_and_kane_mele_numbers_are_the_differences_between_gaps():
    """Between the anomalous and the trivial phase, a sublattice potential opens a Chern phase."""
    potentials = {"A": 1.5, "B": 1.5, "C": -1.5, "D": -1.5}
    single = wd.Protocol(
        [wd.Step(s.couplings, {"A": 1.5, "C": -1.5}) for s in wd.preset("anomalous", J=3).steps],
        kinds="AC",
    )
    difference = wd.w3(single, np.pi).value - wd.w3(single, 0).value
    assert (
        wd.chern_number(single, 0, np.pi).value
        == difference
        == -wd.chern_number(single, np.pi, 0).value
        != 0
    )

    patterns = (("A_ne", "B_se"), ("C_se", "D_ne"), ("C_ne", "D_se"), ("A_se", "B_ne"))
    double = wd.Protocol(wd.Step(dict.fromkeys(bonds, 3), potentials) for bonds in patterns)
    assert wd.kane_mele_index(double, 0, np.pi).value == 1
    assert wd.w_tr(double, 0).value + wd.w_tr(double, np.pi).value == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", ["fermionic-trs", "chiral", "phs-plus", "phs-minus"])
def test_bulk_invariants_agree_with_edge_counts(name, seed):
    protocol, centres = random_symmetric(name, seed)
    direction, centre = "xy"[seed % 2], centres[seed % len(centres)]
    if name == "fermionic-trs":
        assert (
            wd.w_tr(protocol, centre).value
            == edge_flow(protocol, direction, centre + 0.01, 0, np.pi) % 2
        )
    elif name == "chiral":
        assert (
            wd.w_ch(protocol, centre).value
            == edge_flow(protocol, direction, centre, 0.1, np.pi) % 2
        )
    elif name == "phs-plus":
        counts = [edge_states_at(protocol, way, k, centre) % 2 for way in "xy" for k in (0, np.pi)]
        assert [each.value for each in wd.w_ph(protocol, centre)] == counts
    else:
        flow = edge_flow(protocol, direction, centre, 0.1, 2 * np.pi)
        assert wd.w3(protocol, centre).value == (flow if direction == "x" else -flow)


@pytest.mark.parametrize("name", ["fermionic-trs", "chiral", "phs-plus"])
def test_the_two_variants_have_the_same_invariants_half_a_turn_apart(name):
    left, right = (wd.analyze(wd.preset(name, variant=v)).gaps for v in ("left", "right"))
    for gap, found in left.items():
        (partner,) = (other for other in right if other.contains(gap.center + np.pi))
        assert partner.width == pytest.approx(gap.width)
        assert str(right[partner]) == str(found)


def test_invariants_follow_an_alpha_equivalence():
    result = wd.w_tr(wd.preset("switch"), 0)
    assert (result.value, result.gaps[0].center) == (1, 0)


@pytest.mark.parametrize(
    ("calculate", "name", "energy", "message"),
    [
        (wd.w3, "fermionic-trs", 0, "gap at ε = 0 is closed"),
        (wd.w_tr, "bosonic-trs", 0, "fermionic-trs is broken"),
        (wd.w_ch, "phs-plus", 0, "chiral is broken"),
        (wd.w_ph, "phs-minus", 0, "phs-plus is broken"),
    ],
)
def test_undefined_invariants_are_refused(calculate, name, energy, message):
    with pytest.raises(wd.InvariantError, match=message):
        calculate(wd.preset(name), energy)


def test_a_result_that_did_not_converge_is_refused_not_rounded(monkeypatch):
    monkeypatch.setattr(winding, "_GRIDS", (2, 4))
    gap = wd.analyze(wd.preset("phs-minus")).as_table()["gaps"][0]
    assert gap["W3"] is None
    assert "did not converge" in gap["refusals"]["W3"]
