"""`fit` from far away, on real frames, with errors that have no name, and with wrong data."""

import csv
import functools
import json
import re
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT, read_rows
from glasses import TYPICAL
from independent.coupled_ode import CoupledModes
from independent.uneven_glass import noisy
from independent.unnamed_errors import GLASSES

import waveguide_designer as wd
from waveguide_designer.design.launches import launch_named
from waveguide_designer.studies.array_names import labels_of
from waveguide_designer.studies.fit.coupled_pairs import beyond_measured_pairs
from waveguide_designer.studies.fit.judging import _refuse_if_mislabelled
from waveguide_designer.studies.fit.measured_chips import MeasuredChips
from waveguide_designer.studies.fit.observation import Pattern

REAL = ROOT / "examples/real_chains"
SMALL = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": (3, 2)})
LAUNCHES = ["A_1_0", "B_2_0", "C_0_1", "D_2_1", "A_1_1", "B_0_0", "D_1_0", "C_2_1"]


def chain(gap_um, length_mm, angle_deg=0, sites=9):
    places = gap_um * np.exp(1j * np.radians(angle_deg)) * np.arange(sites)
    z_um = [0, 1000 * length_mm]
    return wd.Layout.from_paths(
        {f"w{n}": (z_um, at.real, at.imag, 1.25) for n, at in enumerate(places)}
    )


def light_in(glass, gap_um, length_mm, site):
    return CoupledModes(chain(gap_um, length_mm), glass).outputs([site])[0]


def observed(layout, launches, powers):
    return [wd.Observation(layout, *each) for each in zip(launches, powers, strict=True)]


@pytest.mark.slow
def test_real_chains_give_a_process_that_warns_beyond_their_gaps_and_angle(command):
    """The powers are from frames by the authors of Ouyang-y/WGA2kappaCalc: see real_chains.toml."""
    status, printed, said = command(["fit", f"{REAL}.toml", f"{REAL}.csv", "-o", "fitted"])
    assert status == 0 and "second-neighbour" in printed and "Check the" not in said
    result, process = (
        json.loads(Path("fitted/fit.json").read_bytes()),
        wd.load_process("fitted/process.toml"),
    )
    assert (
        np.mean(result["similarity_before"]) < 0.8 and np.mean(result["similarity_held_out"]) > 0.9
    )
    # A separate calculation, from sums over strips of the frames, gave 0.592 and 0.304/mm.
    assert process.coupling_per_mm([9, 11]) == pytest.approx([0.592, 0.304], rel=0.05)
    assert re.search(r"is now 0\.\d+/mm at 9 µm and 0\.\d+/mm at 11 µm", printed)
    assert Path("fitted/fit.png").exists() and process.is_measured
    assert not list(beyond_measured_pairs(chain(10, 20), process))
    assert dict(beyond_measured_pairs(chain(15, 20, angle_deg=45), process)).keys() == {
        "gaps",
        "angles",
    }
    other = wd.Design(
        lattice={"type": "chain", "cells": [5]},
        array={"length_mm": 20, "couplings_per_mm": 0.08},
        process=process,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wd.build(other, "other", pictures=False, verify=False)
    assert any("was measured at 9 to 11 µm" in str(each.message) for each in caught)


@pytest.mark.slow
def test_real_chains_with_shuffled_sites_are_refused():
    rows, random = read_rows(f"{REAL}.csv"), np.random.default_rng(0)
    for first in range(0, len(rows), 13):
        own = rows[first : first + 13]
        for row, site in zip(own, random.permutation([row["site"] for row in own]), strict=True):
            row["site"] = site
    with Path("shuffled.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])
    with pytest.raises(wd.InputError, match="No process is given"):
        wd.fit_design(f"{REAL}.toml", "shuffled.csv", "fitted")


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "threshold"), [(2, 0), (0.5, 0.1)])
def test_a_start_that_is_wrong_by_a_factor_of_two(factor, threshold):
    """The true chains are 0.15 mm shorter than drawn, and have another decay and shift."""
    law = TYPICAL.law_at(0).replace(decay_um=2.9, far_decay_um=3.6, shift_mm=-0.22)
    glass = TYPICAL.replace(coupling=[law], corrections=None, radiation=None)
    seen = []
    for number, (gap_um, length_mm) in enumerate((g, n) for g in (10, 13) for n in (3, 9, 15, 24)):
        site = 4 * (number % 2)
        powers = noisy(light_in(glass, gap_um, length_mm - 0.15, site), number)
        limit = threshold * powers.max()
        seen.append(
            wd.Observation(
                chain(gap_um, length_mm), f"w{site}", powers * (powers >= limit), None, limit
            )
        )
    fit = wd.fit_process(seen, TYPICAL.scaled_coupling(factor))
    assert np.mean(fit.similarity_before) < 0.6
    assert abs(fit.length_error_mm.value + 0.15) < 0.04
    gaps_um = np.array([10, 11.5, 13]) + 0j
    assert fit.process.pair_rates(gaps_um)[0] == pytest.approx(
        glass.pair_rates(gaps_um)[0], rel=0.015
    )
    unseen = wd.simulate_layout(chain(11.5, 30), fit.process, "w2").intensity[0, -1]
    assert wd.similarity(unseen, light_in(glass, 11.5, 30, 2)) > 0.99
    # No chain stood upright, so that angle follows the level ones and not the wrong start.
    assert fit.process.coupling_per_mm(12, 90) / TYPICAL.coupling_per_mm(12, 90) == pytest.approx(
        0.9, abs=0.3
    )


@functools.cache
def first_chip():
    return wd.make_chip(SMALL).layout


@pytest.mark.slow
def test_an_error_without_a_name_is_learned_and_drawn_with_its_uncertainty():
    glass, ideal = GLASSES["a bump on one diagonal"], SMALL.simulate_ideal(launches=LAUNCHES)
    powers = glass.powers(first_chip(), SMALL.process, LAUNCHES)
    fit = wd.fit_process(observed(first_chip(), LAUNCHES, noisy(powers, 0)), SMALL.process)
    second = wd.make_chip(SMALL.replace(process=fit.process), limit_length=False).layout
    assert wd.similarity(ideal, powers) < 0.97
    assert wd.similarity(ideal, glass.powers(second, SMALL.process, LAUNCHES)) > 0.99
    assert "difference between the diagonals" in fit.corrections
    by_angle = fit.laws[1]
    falling, rising = np.searchsorted(by_angle.places, [-45, 45])
    assert by_angle.change[falling] < -0.05 < 0.05 < by_angle.change[rising]
    assert by_angle.margin[rising] < 0.01 < by_angle.margin[np.searchsorted(by_angle.places, 70)]


def mirrored(layout, powers):
    places = layout.output_positions_um @ (1, 1j)
    images = places.real.min() + places.real.max() - places.conj()
    return powers[:, abs(images[:, None] - places).argmin(axis=1)]


def of_another_chip(layout, powers):
    other = wd.make_chip(SMALL.with_settings({"protocol.preset": "bosonic-trs"})).layout
    return wd.simulate_layout(other, SMALL.process, LAUNCHES[:4]).intensity[:, -1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (mirrored, "mirrored from left to right. Check the anchors"),
        (lambda _, powers: powers[[1, 0, 2, 3]], "was lit. Check the launch sites"),
        (lambda _, powers: np.random.default_rng(0).permuted(powers, axis=1), ""),
        (of_another_chip, ""),
    ],
    ids=["mirrored", "exchanged", "shuffled", "another chip"],
)
def test_wrong_data_are_refused_and_blamed_only_on_what_fits_better(spoil, cause):
    layout = first_chip()
    powers = wd.simulate_layout(layout, SMALL.process, LAUNCHES[:4]).intensity[:, -1]
    with pytest.raises(wd.InputError, match=f"{cause}.*No process is given"):
        wd.fit_process(
            observed(layout, LAUNCHES[:4], noisy(spoil(layout, powers), 0)), SMALL.process
        )


@pytest.mark.parametrize(("others_mismatch", "is_blamed"), [(0.03, False), (0.001, True)])
def test_a_frame_is_blamed_on_its_mirror_image_only_beyond_the_scatter_of_the_others(
    others_mismatch, is_blamed
):
    """The first frame is nearly symmetric, and exactly the mirror image of its prediction."""
    layout, predicted = chain(14, 5, sites=5), np.array([1, 2, 6, 2, 3.0])
    seen = [wd.Observation(layout, "w2", predicted[::-1])]
    seen += [wd.Observation(layout, f"w{n}", np.eye(5)[n] + 0.3) for n in (0, 1, 4)]
    chips = MeasuredChips([*map(Pattern, seen)], TYPICAL, lambda: None)
    first = wd.similarity(predicted, predicted[::-1])
    reached = np.array([first, *[1 - others_mismatch] * 3])
    with pytest.raises(wd.InputError, match="mirror") if is_blamed else nullcontext():
        _refuse_if_mislabelled(chips, [], reached, [predicted, *[np.ones(5)] * 3])


def write_table(design, glass, lights, name="powers.csv"):
    """Exact powers for each array and each (launch, direction, phase, power)."""
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(
            ["array", "launch", "direction", "phase_rad", "power_w", "site", "intensity"]
        )
        for array, drawn in wd.make_chip(design).arrays.items():
            for light in lights:
                options = dict(zip(("direction", "phase_rad", "power_w"), light[1:], strict=True))
                launch = launch_named(drawn.design, light[0], drawn.layout, **options)
                output = wd.simulate_layout(drawn.layout, glass, launch).output()
                table.writerows([array, *light, *reading] for reading in output.items())
    return name


def test_backward_launches_phases_and_powers_count_in_one_fit():
    design = wd.Design(
        lattice={"type": "chain", "cells": [5]},
        array={"length_mm": 20, "couplings_per_mm": 0.1, "detunings_per_mm": {"A_1": [0.2, 0]}},
        process={"preset": "fused-silica-633-round", "kerr_per_mm_per_w": 5e-7},
        launch={"phase_scan": {"sites": ["A_1", "A_2"], "points": 4}},
    )
    lights = [
        ("phase_scan", "forward", 0.0, None),
        ("phase_scan", "backward", 1.0, None),
        ("A_1", "backward", None, 4e5),
        ("A_1", "backward", None, 1e5),
    ]
    glass = wd.with_errors(design.process, {"coupling_0": 1.06, "detuning": 0.9})
    fit = wd.fit_design(design, write_table(design, glass, lights), "fitted")
    found = {name: estimate.value for name, estimate in fit.factors.items()}
    assert found == pytest.approx({"coupling_0": 1.06, "detuning": 0.9}, abs=1e-3)
    assert min(fit.similarity_after) > 1 - 1e-6 and len(set(fit.labels)) == 4


FEATURES = {
    "drift": {"process.drift_per_mm": 0.05},
    "depth law": {"process.depth_law": {"depths_um": [200, 300], "detunings_per_mm": [0, -0.04]}},
    "depth scale": {"process.depth_scale": 1.02},
    "speed law": {
        "process.speed_law": {"speeds_mm_per_s": [0.5, 1.25, 2], "detunings_per_mm": [0.6, 0, -0.4]}
    },
    "order shift": {"process.order_shift": {"gap_um": 9, "decay_um": 3, "later_per_mm": 0.05}},
    "imbalance": {"process.imbalance": {"gap_um": 9, "decay_um": 2, "vertical_per_mm": 0.05}},
    "detuning": {"array.detunings_per_mm": {"A": 0.05}},
    "sway": {"array.sway": {"amplitude_um": 4, "period_mm": 8}},
    "disorder": {"disorder.coupling_share": 0.2},
    "cut": {"chip.cut_mm": 11},
    "Kerr effect": {"process.kerr_per_mm_per_w": 5e-7, "launch.power_w": 2e5},
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_exact_data_leave_an_exact_process_as_it_was(seed):
    """Through `compare`, which saves each array of the sample, and with its files alone."""
    random, sites = np.random.default_rng(seed), ["A_0_0", "B_0_1", "A_1_1"]
    design = wd.Design(
        lattice={"type": "honeycomb", "cells": (2, 2)},
        array={"length_mm": 16, "couplings_per_mm": 0.08},
        process={"preset": "fused-silica-633-round"},
        launch={"sites": sites},
        sample={"series": {"length_mm": [12, 16]}} if seed % 2 else None,
    )
    for name in ["drift", *random.choice(list(FEATURES), 4, replace=False)][seed > 2 :]:
        design = design.with_settings(FEATURES[name])
    (name, drawn), tables = list(wd.make_chip(design).arrays.items())[-1], []
    for site in sites:
        launch = launch_named(drawn.design, site, drawn.layout)
        output = wd.simulate_layout(drawn.layout, design.process, launch).output()
        Path("t.csv").write_text(
            "site,intensity\n" + "".join(f"{s},{p}\n" for s, p in output.items())
        )
        wd.compare_design(design, "t.csv", site, site, array=name)
        tables.append(f"{site}/measured.csv")
    fit = wd.fit_design(design, tables, "fitted")
    assert not fit.unevenness and not fit.corrections
    assert [each.value for each in fit.factors.values()] == pytest.approx(
        [1] * len(fit.factors), abs=2e-4
    )
    moved = {
        "name",
        "illustrative",
        "measured",
        "tuned_for",
        "coupling",
        "detuning_per_mm",
        "speed_law",
    }
    assert {key for key, value in fit.process if value != getattr(design.process, key)} <= moved


def test_the_test_arrays_need_at_most_30_frames_and_keep_the_rules():
    wd.new_design("test-arrays", "test-arrays.toml")
    design = wd.load_design("test-arrays.toml")
    assert sum(len(each.launch_sites()) for each in design.arrays().values()) <= 30
    assert not wd.check_layout(wd.make_chip(design).layout, design.process).violations
    assert list(labels_of(design).values()) == list(design.arrays())


def test_too_many_readings_are_refused_at_once():
    with pytest.raises(wd.InputError, match="limit is 50,000"):
        wd.fit_process([wd.Observation(chain(10, 5), "w0", np.ones(9))] * 6000, TYPICAL)
