import numpy as np
import pytest
from cases import ANISOTROPIC, PAPER_SETS, PLAIN, lattices, shipped, writable_protocols
from hypothesis import assume, given, settings, strategies as st
from independent import dense

import waveguide_designer as wd


def chip(steps, process=PLAIN, lattice=None, pitch_um=30, **options):
    schedule = wd.make_schedule(wd.Protocol(steps), lattice or wd.Lattice(2, 2), 1, **options)
    return schedule, wd.make_layout(schedule, process, pitch_um)


def matrix_error(schedule, layout, process):
    """The largest error of the chip's whole matrix, once the common phase and loss are out."""
    drawn = wd.simulate_layout(layout, process, layout.sites).amplitude[:, -1].T
    wanted = schedule.steps[-1].signs[:, None] * dense.period_operator(
        schedule.protocol, layout.sites
    )
    return abs(drawn * len(layout) / np.vdot(wanted, drawn) - wanted).max()


def extra_lengths_um(layout):
    segments = (np.diff(path[:3], axis=1) for _, path in layout.paths())
    return np.array([np.linalg.norm(s, axis=0).sum() for s in segments]) - 1000 * layout.length_mm


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER_SETS)
def test_shipped_designs_perform_their_protocol_from_the_exported_file(name, tmp_path):
    design = shipped(name)
    wd.write_gds(wd.make_chip(design).layout, tmp_path / "chip.gds")
    layout = wd.read_layout(tmp_path / "chip.gds")
    ideal = wd.simulate_ideal(wd.preset(name), wd.Lattice(6, 4), layout.sites, 3)
    drawn = wd.simulate_layout(layout, design.process, layout.sites)
    assert wd.similarity(ideal, drawn) >= (0.9995 if name == "fermionic-trs" else 0.995)
    assert layout.length_mm <= 150
    assert not wd.check_layout(layout, design.process).violations


@settings(max_examples=30)
@pytest.mark.filterwarnings("ignore:the process was tuned for a pitch")
@given(
    writable_protocols(most_steps=2),
    lattices(most_cells=2),
    st.sampled_from(["periodic", "tracked"]),
    st.sampled_from([PLAIN, ANISOTROPIC, wd.Process.preset("fused-silica-633")]),
)
def test_random_protocols_are_drawn_with_their_whole_matrix(protocol, lattice, signs, process):
    schedule = wd.make_schedule(protocol, lattice, 1, signs)
    assume(wd.make_route(schedule, process, 44).length_mm > 0)
    layout = wd.make_layout(schedule, process, 44)
    assert matrix_error(schedule, layout, process) < 3e-3
    # 1e-4 µm of path is 0.0015 rad of phase.
    assert np.ptp(extra_lengths_um(layout)) < 1e-4


@pytest.mark.parametrize("bond", ["A_e", "B_n", "A_ne", "C_se"])
@pytest.mark.parametrize(
    ("J", "delta"), [(0.02, 0), (0.2, 0.9), (np.pi / 2, 1.5), (np.pi, 0), (4, -0.4), (0.6, 2.9)]
)
def test_single_couplers(bond, J, delta):
    schedule, layout = chip([wd.Step({bond: J}, {bond[0]: 2 * delta})], ANISOTROPIC, pitch_um=40)
    assert matrix_error(schedule, layout, ANISOTROPIC) < 2e-3


def test_a_weak_coupler_beside_a_strong_one_gets_a_wider_gap_and_the_same_path_length():
    schedule, layout = chip([wd.Step({"A_ne": 1.5, "B_ne": 0.1})])
    gaps = [coupler.gap_um for coupler in wd.make_route(schedule, PLAIN).steps[0].couplers.values()]
    assert gaps[0] == pytest.approx(8, abs=0.01) and gaps[1] > 11
    assert np.ptp(extra_lengths_um(layout)) < 2e-5 < extra_lengths_um(layout).min()
    assert set(layout.points[3]) == {1.25}


def test_path_lengths_match_at_edges_and_vacancies():
    schedule = wd.make_schedule(
        wd.preset("chiral"), wd.Lattice(3, 3, ["B_1_0", "C_1_1"]), 1, "tracked"
    )
    layout = wd.make_layout(schedule, PLAIN)
    assert np.ptp(extra_lengths_um(layout)) < 2e-5
    assert matrix_error(schedule, layout, PLAIN) < 3e-3


def test_a_step_is_as_short_as_the_closed_form():
    _, layout = chip([wd.Step({"A_e": "Jp", "C_e": "Jp"})])
    bend_mm = np.pi * np.sqrt(0.011 * 90 / 2)
    in_bends = 0.544 * np.sqrt(np.pi * 90 * 2.37e-3)
    assert 1 < layout.length_mm / (2 * bend_mm + (np.pi / 2 - in_bends) / 0.544) < 1.02
    assert 90 <= wd.check_layout(layout, PLAIN).min_bend_radius_mm < 94


@pytest.mark.parametrize(
    "idle",
    [
        wd.Step(),
        wd.Step({}, dict.fromkeys("ABCD", 2)),
        wd.Step({"A_ne": "4Jp"}),
        wd.Step({"A_e": "-2Jp", "C_e": "2Jp"}),
    ],
)
def test_a_step_that_does_nothing_takes_no_length(idle):
    working = wd.Step({"A_e": "Jp"})
    assert chip([working, idle])[1].length_mm == chip([working])[1].length_mm


def test_a_higher_potential_is_written_more_slowly_and_as_briefly_as_the_range_allows():
    _, layout = chip([wd.Step({}, {"A": 2})])
    assert layout.path("A_0_0").speed_mm_per_s[-1] == pytest.approx(0.5, abs=0.01)
    assert layout.length_mm == pytest.approx(2 / (0.83 * 1.5 / 1.25), rel=0.01)


def test_a_narrow_speed_range_lengthens_the_step():
    narrow = PLAIN.replace(speed_range_mm_per_s=(1.2, 1.4))
    steps = [wd.Step({"A_ne": 1}, {"A": 1, "C": -1})]
    schedule, layout = chip(steps, narrow)
    assert layout.length_mm > 2 * chip(steps)[1].length_mm
    assert matrix_error(schedule, layout, narrow) < 5e-3


@pytest.mark.parametrize(
    ("name", "changes", "pitch_um", "message"),
    [
        (
            "phs-minus",
            {"max_length_mm": 150},
            30,
            r'needs 184.* 150.\nUse signs = "tracked" \(135 mm\) or periods = 2 \(123 mm\)',
        ),
        (
            "chiral",
            {"speed_range_mm_per_s": (1.25, 1.25)},
            30,
            "step 1: .* Widen process.speed_range",
        ),
        ("phs-minus", {}, 8, "Use a wider pitch"),
    ],
)
def test_impossible_chips_say_what_would_work(name, changes, pitch_um, message):
    with pytest.raises(wd.FabricationError, match=message):
        wd.make_layout(
            wd.make_schedule(wd.preset(name), wd.Lattice(3, 3)), PLAIN.replace(**changes), pitch_um
        )
