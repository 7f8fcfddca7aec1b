"""Cells as data, cuts, and the edge."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import waveguide_designer as wd
from waveguide_designer.model.cell import Cell
from waveguide_designer.model.cells import CELL_TYPES, unit_cell
from waveguide_designer.model.cuts import cut_lattice
from waveguide_designer.model.edge import edges_of
from waveguide_designer.model.network import network_of
from waveguide_designer.simulation.sites import lattice_of, site_colours

HONEYCOMB = unit_cell("honeycomb")
PLANE = [[1, 0], [0, 1]]


def neighbour_counts(lattice):
    distances = np.linalg.norm(lattice.positions[:, None] - lattice.positions, axis=-1)
    return np.isclose(distances, 1).sum(axis=1)


@pytest.mark.parametrize("name", CELL_TYPES[1:])
def test_the_bonds_of_a_ready_made_cell_are_all_pairs_one_pitch_apart(name):
    cell = unit_cell(name)
    lattice = wd.Lattice(*[4] * cell.dimension, cell=cell)
    pairs = np.hstack([lattice.pairs(bond) for bond in cell.bonds.values()])
    assert np.hypot(*np.subtract(*lattice.positions[pairs]).T) == pytest.approx(1)
    assert 2 * len(set(map(frozenset, pairs.T))) == neighbour_counts(lattice).sum()
    assert Cell(**cell.as_table()) == cell
    assert [lattice.index(site.lower()) for site in lattice.sites] == list(range(len(lattice)))


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_honeycomb_flakes_have_as_many_sites_as_the_molecules_have_carbon_atoms(n):
    for shape, edge, atoms in [
        ("triangle", "zigzag", n * n + 4 * n + 1),
        ("hexagon", "zigzag", 6 * n * n),
        ("rhombus", "zigzag", 2 * n * n + 4 * n),
        ("triangle", "armchair", 3 * n * (n + 1)),
        ("hexagon", "armchair", 18 * n * (n - 1) + 6),
    ]:
        flake = cut_lattice(HONEYCOMB, shape, n, edge=edge)
        assert len(flake) == atoms and neighbour_counts(flake).min() == 2
        assert flake.site_cells.min(axis=0).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("name", "shape", "rings", "sites"),
    [
        ("square", "rectangle", (3, 2), 12),
        ("lieb", "rectangle", (3, 2), 29),
        ("triangular", "triangle", 3, 10),
        ("honeycomb", "rectangle", (3, 3), 28),
        ("honeycomb", [[-1, -1.1], [1, -1.1], [1, 1.6], [-1, 1.6]], None, 0),
    ],
)
def test_other_cuts(name, shape, rings, sites):
    if sites:
        assert len(cut_lattice(unit_cell(name), shape, rings)) == sites
    else:
        with pytest.raises(wd.InputError, match="no site is left"):
            cut_lattice(unit_cell(name), shape)


def test_a_polygon_keeps_the_sites_inside_it():
    disc = 4.2 * np.exp(2j * np.pi * np.arange(200) / 200).view(float).reshape(-1, 2)
    lattice = cut_lattice(unit_cell("square"), disc, dangling=True)
    assert len(lattice) == sum(x * x + y * y < 4.2**2 for x in range(-5, 6) for y in range(-5, 6))


@pytest.mark.parametrize(
    ("vectors", "sites", "bonds", "message"),
    [
        ([[1, 0], [2, 0]], {"A": [0, 0]}, {}, r"\(1, 0\) and \(2, 0\) are parallel"),
        ([[1, 0]] * 3, {"A": [0, 0]}, {}, "two, one or none"),
        ([[0, 0]], {"A": [0, 0]}, {}, "vector 1 has no length"),
        (PLANE, {"A": [0, 0], "B": [1, 2]}, {}, "'A' at .* 'B' at .* coincide once"),
        ([], {"A": [0, 0], "B": [1, 0], "C": [1, 0]}, {}, "'B' at .* 'C' at .* coincide"),
        (PLANE, {"A": [0, np.nan]}, {}, "site 'A' is"),
        (PLANE, {"A": [0, 0], "a": [0, 0.5]}, {}, "letter case"),
        (PLANE, {"A.1": [0, 0]}, {}, "full stop"),
        (PLANE, {"A": [0, 0]}, {"up": ["A", "Z", [0, 1]]}, "bond 'up': unknown site 'Z'"),
        (PLANE, {"A": [0, 0]}, {"up": ["A", "A"]}, "bond 'up': it joins 'A' to itself"),
        (PLANE, {"A": [0, 0]}, {"up": ["A", "A", [1]]}, "one whole number for each"),
        (PLANE, {"A": [0, 0]}, {"up": ["A", "A", [0, 0.5]]}, "whole number"),
        (PLANE, {"A": [0, 0]}, {"u": ["A", "A", [0, 1]], "d": ["A", "A", [0, -1]]}, "'u' and 'd'"),
        (PLANE, {f"s{n}": [n / 99, 0] for n in range(65)}, {}, "limit for a cell is 64"),
        ([], {f"s{n}": [n, 0] for n in range(10_001)}, {}, "limit for a network is 10,000"),
        (PLANE, {"A": [0, 0]}, dict.fromkeys(map(str, range(513))), "limit for a cell is 512"),
    ],
)
def test_bad_cells_are_explained(vectors, sites, bonds, message):
    with pytest.raises(wd.InputError, match=message):
        Cell(vectors, sites, bonds)


def test_only_the_two_diagonals_of_one_square_cross():
    bonds = unit_cell("four-site").bonds.values()
    crossing = {(a.name, b.name) for a in bonds for b in bonds if a.crosses(b) and a.name < b.name}
    assert crossing == {("A_ne", "D_se"), ("B_ne", "C_se"), ("B_se", "C_ne"), ("A_se", "D_ne")}


def test_a_protocol_refuses_a_lattice_of_another_cell():
    with pytest.raises(wd.InputError, match=r"cell=protocol\.cell"):
        wd.simulate_ideal(wd.preset("three-step-honeycomb"), wd.Lattice(2, 2), "A_0_0")


def test_a_bond_within_one_kind_is_not_pairwise():
    protocol = wd.Protocol([wd.Step({"right": 1})], cell=unit_cell("chain"))
    assert protocol.overlapping_bonds(0) and not protocol.is_pairwise(0)


def test_jp_follows_the_duration_of_its_step():
    steps = [wd.Step({"inner": "Jp"}, duration=0.3), wd.Step({"outer": "-Jp"}, duration=2)]
    protocol = wd.Protocol(steps, cell=unit_cell("dimerised-chain"))
    run = wd.simulate_ideal(protocol, wd.Lattice(5, cell=protocol.cell), "A_0", 3)
    assert run.output()["A_3"] == pytest.approx(1)
    assert wd.Protocol(protocol.steps, cell=protocol.cell) == protocol


@pytest.mark.parametrize("text", ["J", "-J", "2*J", "2J", "J_prime", "J/2", "delta"])
def test_a_value_cannot_name_another(text):
    with pytest.raises(wd.InputError):
        wd.preset("phs-plus", J_prime=text)
    assert wd.preset("phs-plus", J_prime="3+4j").steps[4].couplings["A_e"] == 3 + 4j


def test_a_network_without_places_is_drawn_with_bonds_of_one_pitch():
    ring = network_of({str(n): [n, (n + 1) % 6] for n in range(6)})
    assert ring.kinds == tuple("012345")
    assert np.hypot(*ring.offsets.T) == pytest.approx(1, abs=0.01)
    row = network_of({"a": ["in", "=x"], "b": ["=x", "out"]})
    assert row.offsets == pytest.approx(np.array([[-1, 0], [0, 0], [1, 0]]), abs=1e-5)


def test_the_edge_of_whole_cells_is_the_outermost_cells():
    lattice = wd.Lattice(6, 4)
    i, j = lattice.site_cells.T
    edges = edges_of(lattice)
    assert edges.on_edge.tolist() == ((i % 5 == 0) | (j % 3 == 0)).tolist()
    assert edges.around_cells.tolist() == [16]


def test_vacancies_make_an_edge_and_noise_has_no_direction():
    perfect = wd.preset("fermionic-trs", J="Jp", delta=0)
    cut = wd.Lattice(8, 6, [f"{kind}_{i}_0" for kind in "ABCD" for i in range(8)])
    assert str(wd.edge_transport(wd.simulate_ideal(perfect, cut, "A_2_1"))) == (
        "100.0% on the edge, 3.00 cells counterclockwise"
    )
    bulk = wd.edge_transport(wd.simulate_ideal(perfect, wd.Lattice(6, 6), "A_2_2"))
    assert bulk.direction == "none"


def test_light_circles_a_hole_against_the_sense_of_the_outer_edge():
    hole = [f"{kind}_{i}_{j}" for kind in "ABCD" for i in range(3, 7) for j in range(3, 7)]
    run = wd.simulate_ideal(wd.preset("anomalous"), wd.Lattice(10, 10, hole), "A_4_7", 2)
    assert str(wd.edge_transport(run)) == "100.0% on the edge, 2.00 cells clockwise"


def test_a_chain_has_no_sense_of_rotation():
    steps = [wd.Step({"inner": "Jp"}), wd.Step({"outer": "Jp"})]
    protocol = wd.Protocol(steps, cell=unit_cell("dimerised-chain"))
    run = wd.simulate_ideal(protocol, wd.Lattice(9, cell=protocol.cell), ["A_1", "B_7"])
    moves = [wd.edge_transport(run, n) for n in range(2)]
    assert [move.direction for move in moves] == ["right", "left"]
    assert [move.displacement_cells for move in moves] == pytest.approx([3, -3])


@pytest.mark.parametrize("edge", ["zigzag", "armchair"])
@pytest.mark.parametrize("exchanged", [False, True])
def test_transport_on_a_flake_turns_as_the_light_does(edge, exchanged):
    """The sense is that of the picture, whichever vector comes first."""
    table = HONEYCOMB.as_table()
    if exchanged:
        table["vectors"].reverse()
        for bond in table["bonds"].values():
            bond[2].reverse()
    protocol = wd.Protocol(wd.preset("three-step-honeycomb").steps, cell=Cell(**table))
    flake = cut_lattice(protocol.cell, "hexagon", 5, edge=edge)
    launches = np.array(flake.sites)[neighbour_counts(flake) == 2]
    run = wd.simulate_ideal(protocol, flake, launches, 2)
    places = (flake.positions - flake.positions.mean(axis=0)) @ [1, 1j]
    start, end = places[run.intensity[:, [0, -1]].argmax(axis=2).T]
    turned = np.angle(end / start)
    assert (abs(turned) > 0.1).sum() > 10
    for number in np.flatnonzero(abs(turned) > 0.1):
        assert wd.edge_transport(run, number).displacement_cells * turned[number] > 0


@given(st.sampled_from(["square", "honeycomb"]), st.integers(0, 10**6), st.floats(0, 0.7))
def test_any_pattern_of_vacancies_has_edges_that_close(name, seed, share):
    whole = wd.Lattice(6, 5, cell=unit_cell(name))
    gone = np.array(whole.sites[1:])[np.random.default_rng(seed).random(len(whole) - 1) < share]
    lattice = wd.Lattice(6, 5, gone.tolist(), cell=whole.cell)
    edges = edges_of(lattice)
    assert edges.on_edge[0] and (edges.place_cells < edges.around_cells[edges.loop]).all()


@pytest.mark.parametrize("name", ["four-site", "honeycomb", "kagome", "dimerised-chain"])
def test_a_bare_layout_shows_its_lattice(name):
    cell = unit_cell(name)
    whole = wd.Lattice(*[3] * cell.dimension, cell=cell)
    lattice = wd.Lattice(whole.cells_x, whole.cells_y, whole.sites[1], cell=cell)
    places = zip(lattice.sites[::-1], 20 * lattice.positions[::-1] + 7, strict=True)
    layout = wd.Layout.from_paths({site: ([0, 1], x, y, 1) for site, (x, y) in places})
    assert lattice_of(layout) == lattice
    assert site_colours(layout).tolist() == lattice.site_colours[::-1].tolist()


@pytest.mark.parametrize(("name", "launch"), [("square", "A_5_0"), ("square", "A_5_5")])
@pytest.mark.parametrize("length_mm", [12.024, 50, 130])
def test_a_mirror_symmetric_pattern_has_no_direction(name, launch, length_mm):
    design = wd.Design(
        lattice={"type": name, "cells": [11, 11]},
        array={"length_mm": length_mm, "couplings_per_mm": 0.1},
        launch={"sites": [launch]},
    )
    assert wd.edge_transport(design.simulate_ideal()).direction == "none"


@pytest.mark.parametrize("edge", ["zigzag", "armchair"])
@pytest.mark.parametrize("length_mm", [5, 20, 40, 80])
def test_a_mirror_symmetric_pattern_on_a_honeycomb_stays_in_place(edge, length_mm):
    shape, cells = ("triangle", 5) if edge == "zigzag" else ("hexagon", 4)
    design = wd.Design(
        lattice={"type": "honeycomb", "shape": shape, "cells": [cells], "edge": edge},
        array={"length_mm": length_mm, "couplings_per_mm": 0.1},
    )
    along_a_straight_edge = edge == "zigzag" and length_mm <= 20
    moved = wd.edge_transport(design.simulate_ideal()).displacement_cells
    assert abs(moved) < (0.01 if along_a_straight_edge else 0.5)
