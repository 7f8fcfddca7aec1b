"""Stepwise chips on other cells, with steps of any duration and complex couplings."""

from itertools import product

import numpy as np
import pytest
from cases import ANISOTROPIC, PLAIN
from independent import any_cell
from random_chips import PAIRWISE_CELLS, random_pairwise_protocol, small_lattice
from scipy.linalg import expm

import waveguide_designer as wd
from waveguide_designer.model.cell import Cell
from waveguide_designer.model.cells import unit_cell
from waveguide_designer.routing.returning.detours import clearest_detours

TUNED = wd.Process.preset("fused-silica-633", max_length_mm=400)
UNEQUAL = Cell(
    [(2.5, 0), (0, 2.2)],
    {"A": (0, 0), "B": (1, 0), "C": (0, 1.1), "D": (1.4, 1.1)},
    {"short": ("A", "B"), "long": ("C", "D"), "rung": ("A", "C"), "slant": ("B", "D")},
)


def matrix_error(schedule, layout, process):
    """The largest error of the chip's whole matrix, once the common phase and loss are out."""
    drawn = wd.simulate_layout(layout, process, layout.sites).amplitude[:, -1].T
    period = any_cell.period_operator(schedule.protocol, schedule.lattice)
    wanted = schedule.steps[-1].signs[:, None] * np.linalg.matrix_power(period, schedule.periods)
    return abs(drawn * len(layout) / np.vdot(wanted, drawn) - wanted).max()


@pytest.mark.parametrize("signs", ["periodic", "tracked"])
@pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])
@pytest.mark.parametrize("name", PAIRWISE_CELLS)
def test_the_schedule_is_the_protocol_up_to_its_known_phases(name, is_complex, signs):
    random = np.random.default_rng(len(name))
    protocol = random_pairwise_protocol(random, unit_cell(name), 5, is_complex=is_complex)
    lattice = small_lattice(protocol.cell, random)
    schedule, total = wd.make_schedule(protocol, lattice, 2, signs), np.eye(len(lattice))
    for step in schedule.steps:
        matrix = np.diag(step.potentials[lattice.site_kinds])
        for group in step.groups:
            a, b = group.sites_a, group.sites_b
            assert group.J_positive >= 0
            matrix[a, b] = matrix[b, a] = group.J_positive
            matrix[a, a] = group.mean_potential + group.delta_positive
            matrix[b, b] = group.mean_potential - group.delta_positive
        total = expm(-1j * matrix * step.duration) @ total
    period, carried = any_cell.period_operator(protocol, lattice), schedule.steps[-1].signs
    assert abs(carried[:, None] * (period @ period) - total).max() < 1e-10
    assert signs == "tracked" or abs(carried - carried[0]).max() < 1e-12


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the process was tuned for return routing")
@pytest.mark.parametrize(
    ("name", "routing", "is_complex"),
    [
        *product(PAIRWISE_CELLS, ["return"], [False, True]),
        *product(["honeycomb", "kagome"], ["direct"], [False, True]),
    ],
)
def test_random_protocols_reach_their_similarity_from_the_file(name, routing, is_complex, tmp_path):
    random = np.random.default_rng([len(name), is_complex])
    protocol = random_pairwise_protocol(random, unit_cell(name), 3, is_complex=is_complex)
    lattice = small_lattice(protocol.cell, random)
    schedule = wd.make_schedule(protocol, lattice, 2)
    wd.write_gds(wd.make_layout(schedule, TUNED, routing=routing), tmp_path / "c.gds")
    layout = wd.read_layout(tmp_path / "c.gds")
    drawn = wd.simulate_layout(layout, TUNED, layout.sites).intensity[:, -1]
    wanted = abs(np.linalg.matrix_power(any_cell.period_operator(protocol, lattice), 2).T)
    assert ((np.sqrt(drawn) * wanted).sum(axis=1) ** 2 / drawn.sum(axis=1)).min() >= 0.995


@pytest.mark.filterwarnings("ignore:the process was tuned for a pitch")
@pytest.mark.parametrize("process", [ANISOTROPIC, TUNED], ids=["anisotropic", "tuned"])
def test_bonds_of_different_lengths_share_a_step(process):
    steps = [
        wd.Step({"short": "Jp", "long": "0.6Jp"}, {"C": 2}),
        wd.Step({"rung": "0.1Jp", "slant": "-0.5Jp"}, duration=2.5),
    ]
    lattice = wd.Lattice(2, 2, ["B_1_1"], cell=UNEQUAL)
    schedule = wd.make_schedule(wd.Protocol(steps, cell=UNEQUAL), lattice, 1, "tracked")
    layout = wd.make_layout(schedule, process, 36)
    assert matrix_error(schedule, layout, process) < 0.01
    gaps = [c.gap_um for c in wd.make_route(schedule, process, 36).steps[0].couplers.values()]
    assert gaps == pytest.approx([8, 8], abs=0.01)


def test_a_site_with_no_room_stays_at_rest_and_keeps_its_phase():
    ring = {f"r{n}": (np.cos(n * np.pi / 4), np.sin(n * np.pi / 4)) for n in range(8)}
    sites = {"hub": (0, 0), "a": (4, 0), "b": (6.2, 0)} | ring
    cell = Cell([], sites, {"far": ("a", "b")})
    schedule = wd.make_schedule(
        wd.Protocol([wd.Step({"far": 1})], cell=cell), wd.Lattice(cell=cell)
    )
    layout = wd.make_layout(schedule, PLAIN, 45)
    assert np.ptp(layout.path("hub").x_um) == np.ptp(layout.path("hub").y_um) == 0
    assert matrix_error(schedule, layout, PLAIN) < 0.01


def test_a_large_cell_needs_no_search_over_all_directions():
    sites = {f"s{i}_{j}": (i, j) for i in range(8) for j in range(8)}
    cell = Cell([(8, 0), (0, 8)], sites, {"one": ("s0_0", "s1_0")})
    detours = clearest_detours(cell, tuple(range(64)), ((cell.bonds["one"], 0.4),))
    shifts = {kind: 0.4 * way for kind, way in detours.directions.items()} | {0: 0.4, 8: -0.4}
    places = cell.offsets @ (1, 1j) + [shifts[kind] for kind in range(64)]
    copies = (places + 8 * np.array([0, 1, 1j, 1 + 1j, 1 - 1j])[:, None]).ravel()
    distances = np.sort(abs(places[:, None] - copies).ravel())[64 + 2 :]
    assert distances.min() > 0.55


def test_phases_of_idle_sites_cost_no_stretch_of_their_own():
    cell = unit_cell("diamond-chain")
    steps = [wd.Step({"ne": 1}), wd.Step({"se": "1j"}), wd.Step({"ne": 1})]
    schedule = wd.make_schedule(wd.Protocol(steps, cell=cell), wd.Lattice(2, cell=cell), 2)
    assert len(schedule.steps) == 6
    first, second = (np.array([s.potentials for s in schedule.steps[n : n + 3]]) for n in (0, 3))
    assert first == pytest.approx(second) and first.any()


def test_one_site_cells_and_close_sites_are_refused_with_a_way_out():
    chain = unit_cell("chain")
    with pytest.raises(wd.FabricationError, match=r"right joins each site to two .* dimerised"):
        wd.make_schedule(
            wd.Protocol([wd.Step({"right": 1})], cell=chain), wd.Lattice(4, cell=chain)
        )
    close = Cell([(1, 0)], {"A": (0, 0), "B": (0.2, 0)}, {"AB": ("A", "B")})
    schedule = wd.make_schedule(
        wd.Protocol([wd.Step({"AB": 1})], cell=close), wd.Lattice(cell=close)
    )
    with pytest.raises(wd.FabricationError, match=r"6 µm apart .* such as 150"):
        wd.make_layout(schedule, PLAIN)


def test_crossing_bonds_of_a_network_are_named():
    sites = {"a": (0, 0), "b": (1, 1), "c": (0, 1), "d": (1, 0)}
    cell = Cell([], sites, {"rising": ("a", "b"), "falling": ("c", "d")})
    protocol = wd.Protocol([wd.Step({"rising": 1, "falling": 1})], cell=cell)
    with pytest.raises(wd.FabricationError, match="rising and falling cross"):
        wd.make_schedule(protocol, wd.Lattice(cell=cell))
