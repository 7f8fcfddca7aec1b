import numpy as np
import pytest
from cases import ANISOTROPIC, PLAIN, ROOT
from glasses import DRAFT
from independent import any_cell
from random_chips import PAIRWISE_CELLS, random_pairwise_protocol, small_lattice

import waveguide_designer as wd
from waveguide_designer.routing.direct import solver
from waveguide_designer.routing.direct.problem import problem_of
from waveguide_designer.routing.pipeline import solve_route
from waveguide_designer.routing.route import draw

SHIPPED = wd.load_design(ROOT / "layouts/fermionic-trs-elliptical.toml")

# Without `keep_order`, as released designs are drawn, two waveguides may pass over each other.
pytestmark = pytest.mark.filterwarnings("ignore:order of writing")


def direct(protocol, lattice, periods, process=PLAIN, signs="periodic"):
    schedule = wd.make_schedule(protocol, lattice, periods, signs)
    return schedule, wd.make_layout(schedule, process, routing="direct")


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "cell"), list(enumerate(PAIRWISE_CELLS)))
def test_random_protocols_keep_the_rules_and_their_amplitudes(seed, cell):
    is_complex, tracked = seed % 2, seed % 3 == 0
    random = np.random.default_rng(seed)
    protocol = random_pairwise_protocol(random, wd.unit_cell(cell), 3, is_complex=is_complex)
    lattice = small_lattice(protocol.cell, random)
    schedule, layout = direct(
        protocol, lattice, 2, ANISOTROPIC, "tracked" if tracked else "periodic"
    )
    drawn = wd.simulate_layout(layout, ANISOTROPIC, layout.sites).amplitude[:, -1].T
    wanted = np.linalg.matrix_power(any_cell.period_operator(protocol, lattice), 2)
    wanted = schedule.steps[-1].signs[:, None] * wanted
    # One phase is free, and it is the same for all sites.
    assert abs(np.vdot(wanted, drawn)) / len(lattice) > 0.998
    assert wd.similarity(abs(wanted.T) ** 2, abs(drawn.T) ** 2) > 0.995


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "signs"), [("fermionic-trs", "periodic"), ("phs-minus", "tracked")]
)
def test_edges_and_vacancies_follow_the_protocol_in_every_period(name, signs):
    protocol, lattice = wd.preset(name), wd.Lattice(3, 3, ["C_1_1", "A_2_0"])
    schedule, layout = direct(protocol, lattice, 3, signs=signs)
    drawn = wd.simulate_layout(layout, PLAIN, lattice.sites).intensity
    ideal = wd.simulate_ideal(protocol, lattice, lattice.sites).intensity
    assert min(wd.similarity(ideal[:, n], drawn[:, n]) for n in (1, 2, 3)) > 0.998
    assert layout.output_positions_um == pytest.approx(30 * lattice.positions, abs=1e-9)
    assert layout.length_mm < 0.75 * wd.make_route(schedule, PLAIN).length_mm
    # Between the facets, no waveguide is at rest when a period ends.
    midway = np.array([path.position_at(layout.period_bounds_um[1]) for _, path in layout.paths()])
    assert np.hypot(*(midway - 30 * lattice.positions).T).min() > 1


def test_a_search_that_goes_astray_starts_again_with_short_steps(monkeypatch):
    # Which cases go astray depends on rounding. A search that may not move fails everywhere.
    monkeypatch.setattr(solver, "_LONGEST_STEPS", (0, solver._LONGEST_STEPS[-1]))
    protocol, lattice = wd.preset("fermionic-trs", delta=2.5), wd.Lattice(2, 2)
    _, layout = direct(protocol, lattice, 1)
    ideal = wd.simulate_ideal(protocol, lattice, lattice.sites, 1)
    assert wd.similarity(ideal, wd.simulate_layout(layout, PLAIN, lattice.sites)) > 0.998


@pytest.mark.slow
def test_a_warm_start_follows_the_protocol_and_leaves_later_chips_alone():
    protocol, lattice = wd.preset("fermionic-trs"), wd.Lattice(2, 2)
    gentler = PLAIN.replace(min_bend_radius_mm=1.5 * PLAIN.min_bend_radius_mm)
    _, solved = direct(protocol, lattice, 1, gentler)
    schedule, warm_starts = wd.make_schedule(protocol, lattice, 1), {}
    solve_route(schedule, PLAIN, 30, "direct", warm_starts=warm_starts)
    quick = draw(solve_route(schedule, gentler, 30, "direct", warm_starts=warm_starts))
    assert quick.length_mm != solved.length_mm == pytest.approx(quick.length_mm, rel=0.05)
    wanted = abs(any_cell.period_operator(protocol, lattice).T) ** 2
    assert wd.similarity(wanted, wd.simulate_layout(quick, gentler, lattice.sites)) > 0.998
    assert np.array_equal(direct(protocol, lattice, 1, gentler)[1].points, solved.points)


def test_the_work_does_not_grow_with_the_bulk_or_the_periods():
    def problem(cells, periods):
        return problem_of(wd.make_schedule(wd.preset("chiral"), wd.Lattice(cells, cells), periods))[
            0
        ]

    assert problem(4, 3) == problem(30, 3) == problem(4, 7)


@pytest.mark.slow
def test_the_shipped_chip_works_in_wave_optics():
    design = SHIPPED.replace(
        lattice={"cells": (2, 1)}, launch={"sites": ["B_1_0"]}, chip=SHIPPED.chip.replace(periods=1)
    )
    run = wd.simulate_wave(wd.make_chip(design).layout, design.process, "B_1_0", DRAFT)
    assert wd.similarity(design.simulate_ideal(), run) > 0.998 and run.lost_power[0, -1] < 0.01


def test_steps_without_couplers_take_no_length():
    steps = [wd.Step({"A_e": 2}), wd.Step(potentials={"A": 2}), wd.Step({"B_e": 2}), wd.Step()]
    protocol, lattice = wd.Protocol(steps, kinds="AB"), wd.Lattice(3, 1, kinds="AB")
    schedule, layout = direct(protocol, lattice, 2)
    lengths = [s.plan.length_um for s in wd.make_route(schedule, PLAIN, routing="direct").steps]
    assert [length > 0 for length in lengths] == [True, False] * 4
    ideal = wd.simulate_ideal(protocol, lattice, lattice.sites, 2)
    assert wd.similarity(ideal, wd.simulate_layout(layout, PLAIN, layout.sites)) > 0.999


def test_without_a_change_of_speed_the_paths_make_up_the_phases_or_it_is_refused():
    fixed = PLAIN.replace(speed_range_mm_per_s=(1.25, 1.25))
    protocol = wd.Protocol([wd.Step({"A_e": 3}, {"C": 1}), wd.Step({"A_ne": 3})])
    _, layout = direct(protocol, wd.Lattice(2, 2), 2, fixed)
    ideal = wd.simulate_ideal(protocol, wd.Lattice(2, 2), layout.sites, 2)
    assert wd.similarity(ideal, wd.simulate_layout(layout, fixed, layout.sites)) > 0.995
    # An edge site takes the bulk's path, so only its speed could make up for its partner's shift.
    with pytest.raises(wd.FabricationError, match="speed_range_mm_per_s"):
        direct(
            wd.preset("anomalous"),
            wd.Lattice(3, 3),
            1,
            fixed.replace(corrections={"shift_linear": -0.3}),
        )


def test_a_weak_complex_coupler_does_not_fade_away():
    random = np.random.default_rng(0)
    protocol = random_pairwise_protocol(random, wd.unit_cell("dimerised-chain"), 3, is_complex=True)
    lattice = small_lattice(protocol.cell, random)
    drawn = wd.simulate_layout(
        direct(protocol, lattice, 2, ANISOTROPIC)[1], ANISOTROPIC, lattice.sites
    )
    assert wd.similarity(wd.simulate_ideal(protocol, lattice, lattice.sites, 2), drawn) > 0.999


def test_an_unknown_routing_is_refused():
    with pytest.raises(wd.InputError, match="Did you mean 'direct'"):
        wd.make_route(wd.make_schedule(wd.preset("chiral"), wd.Lattice(1, 1)), PLAIN, routing="dir")


@pytest.mark.slow
def test_keep_order_stops_waveguides_of_one_row_from_circling_each_other():
    chip = SHIPPED.chip.replace(periods=2, signs="tracked")
    free = SHIPPED.replace(
        protocol={"preset": "phs-plus"}, lattice={"cells": (2, 2)}, launch={}, chip=chip
    )
    with pytest.warns(wd.DesignWarning, match="order of writing.*keep_order = true"):
        wd.make_layout(
            free.make_schedule(), free.drawing_process(), chip.pitch_um, routing="direct"
        )
    layout = wd.make_chip(free.replace(chip=chip.replace(keep_order=True))).layout
    assert not wd.check_layout(layout, free.process).violations
    run = wd.simulate_layout(layout, free.process, layout.sites)
    assert wd.similarity(free.simulate_ideal(launches=layout.sites), run) > 0.998
