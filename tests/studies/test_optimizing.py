import numpy as np
import pytest
from cases import ANISOTROPIC, PLAIN, read_rows
from glasses import CORELESS, DRAFT, ONE_COUPLER, TYPICAL

import waveguide_designer as wd
from waveguide_designer.formats.designs.design_file import write_design
from waveguide_designer.formats.ledger import results_file
from waveguide_designer.studies.faulty_chips import FaultyChips
from waveguide_designer.studies.optimize.advice import weak_arrays
from waveguide_designer.studies.optimize.optimizing import _finished

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
THERE_AND_ON = {
    "protocol": {"steps": [{"couplings": {"A_e": 2.6}}, {"couplings": {"B_e": 2}}], "kinds": "AB"},
    "lattice": {"cells": (2, 1)},
    "launch": {"sites": ["A_0_0"]},
    "chip": {"periods": 1},
}


@pytest.mark.slow
def test_optimize_writes_a_design_that_builds_and_keeps_its_light(command, tmp_path):
    given = wd.Design(**THERE_AND_ON, process=TYPICAL.replace(max_length_mm=20))
    write_design(given, tmp_path / "d.toml")
    status, printed, progress = command("optimize d.toml -o best.toml")
    assert status == 0 and "Before" in printed and "After" in printed and "Optimizing" in progress
    best = wd.load_design(tmp_path / "best.toml")
    assert (best.protocol, best.lattice, best.launch) == (
        given.protocol,
        given.lattice,
        given.launch,
    )
    assert best.chip.periods == 1 and (tmp_path / "best.png").exists()
    status, _, warnings = command("build best.toml -o out --no-pictures")
    assert status == 0 and warnings.count("Warning") == 1, warnings
    layout = wd.read_layout(tmp_path / "out/chip.gds")
    assert not wd.check_layout(layout, given.process).violations
    # The search's quick routes must not stand in for the chip that is confirmed.
    assert (
        best.chip.routing == "direct"
        and f": {layout.length_mm:.1f} mm" in printed.split("After")[1]
    )
    before, after = (
        wd.simulate_wave(paths, TYPICAL, "A_0_0", DRAFT)
        for paths in (wd.make_chip(given).layout, layout)
    )
    assert wd.similarity(given.simulate_ideal(), after) > 0.995
    assert after.lost_power[0, -1] < before.lost_power[0, -1] / 2


@pytest.mark.slow
def test_a_radius_that_moves_after_the_tuning_is_tuned_for_again():
    class MovingSearch:
        def fitted(self, design, choice, exact=False):
            return design.with_settings({"chip.bend_radius_mm": 400 if exact else 200})

    design = wd.Design(**ONE_COUPLER, process=TYPICAL, chip={"periods": 1})
    disorder = wd.Disorder().in_glass(TYPICAL)
    chosen = _finished(MovingSearch(), None, design, disorder, lambda *_: None).design
    assert chosen.process.tuned_for.bend_radius_mm == chosen.chip.bend_radius_mm == 400


def test_the_leads_of_a_sample_count(tmp_path):
    """At rest the pair couples along 60 mm of lead, which a bare search would never see."""
    design = wd.Design(
        **ONE_COUPLER,
        process=CORELESS,
        chip={"periods": 1, "pitch_um": 18},
        sample={"lead_mm": 30, "length_mm": 72},
    )
    result = wd.optimize(design)
    for candidate, whole in ((result.before, design), (result.after, result.design)):
        built = wd.build(whole, tmp_path, pictures=False, force=True)
        assert candidate.similarity == pytest.approx(min(built.similarity.values()), abs=1e-6)
    assert result.before.similarity < 0.9 and result.after.similarity > 0.995


def test_a_weak_array_of_a_sample_is_named():
    sample = {"series": {"chip.periods": [1, 2]}, "lead_mm": 0}
    design = wd.Design(**ONE_COUPLER, process=PLAIN, chip={"pitch_um": 40}, sample=sample)
    assert not weak_arrays(design)
    close = design.with_settings({"pitch_um": 18}).replace(sample=sample | {"length_mm": 100})
    assert "array2 reaches only 0.5" in weak_arrays(close)


@pytest.mark.slow
def test_where_nothing_fits_it_says_what_would():
    short = wd.Design(
        **ONE_COUPLER, process=TYPICAL.replace(max_length_mm=1.5), chip={"periods": 1}
    )
    with pytest.raises(wd.FabricationError, match=r"nothing fits into 1.5 mm.*needs \d+ mm"):
        wd.optimize(short)


def test_without_a_core_it_says_that_nothing_confirms_it():
    design = wd.Design(
        **ONE_COUPLER, process=CORELESS.replace(max_length_mm=12), chip={"periods": 1}
    )
    with pytest.warns(wd.DesignWarning, match="not confirmed in wave optics"):
        result = wd.optimize(design)
    assert result.after.wave is None and result.design.process.coupling == CORELESS.coupling
    assert wd.make_chip(result.design).layout.length_mm <= 12


def test_an_interruption_leaves_the_earlier_files(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with results_file(tmp_path / "best.toml") as file:
        for each in (file, file.with_suffix(".png")):
            each.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        wd.optimize_design(wd.Design(**ONE_COUPLER), tmp_path / "best.toml", progress=interrupt)
    assert [file.read_text() for file in tmp_path.glob("best.*")] == ["earlier"] * 2


def test_an_array_is_stretched_and_does_the_same():
    design = wd.Design(
        lattice={"type": "chain", "cells": [5]},
        array={"length_mm": 8, "couplings_per_mm": 0.3},
        process=TYPICAL.replace(max_length_mm=24),
    )
    result = wd.optimize(design)
    assert (
        result.design.array.length_mm > 8 and result.after.expected[0] > result.before.expected[0]
    )
    assert result.design.simulate_ideal().intensity[:, -1] == pytest.approx(
        design.simulate_ideal().intensity[:, -1]
    )


# A detuning by speed would change the bends' loss and a fault does not, so the two go apart.
@pytest.mark.parametrize(
    ("process", "scatter_per_mm"),
    [(ANISOTROPIC, 0.02), (TYPICAL.replace(radiation=None), 0.02), (TYPICAL, 0)],
    ids=["plain", "every term but loss", "with loss"],
)
def test_faulty_chips_in_lanes_are_those_of_the_layout_model(process, scatter_per_mm):
    design = wd.Design(
        protocol={"preset": "fermionic-trs"},
        lattice={"cells": (2, 2)},
        chip={"periods": 1},
        process=process,
    )
    layout, launches = wd.make_chip(design).layout, ("A_0_0", "B_1_0")
    disorder = wd.Disorder(position_um=0.3, detuning_per_mm=scatter_per_mm, coupling_drift=0.08)
    chips = FaultyChips(layout, process, launches, np.ones((2, 16)), disorder, seed=3)
    faults, outputs = chips.faults("all", range(3)), chips.outputs("all", range(3))
    for x_um, y_um, detuning, drift, output in zip(*faults[:4], outputs, strict=True):
        faulty = layout.shifted(x_um, y_um)
        points = faulty.points.copy()
        slower = process.speed_for(0) - np.array([process.speed_for(each) for each in detuning])
        points[3] -= slower.repeat(np.diff(layout.offsets))
        paths = dict(zip(layout.sites, np.split(points, layout.offsets[1:-1], axis=1), strict=True))
        exact = wd.simulate_layout(
            wd.Layout.from_paths(paths), process.scaled_coupling(np.exp(drift)), launches
        )
        # The ensemble leaves out the weakest pairs, which a long tail makes felt.
        within = 1e-4 if process is ANISOTROPIC else 3e-4
        assert output == pytest.approx(exact.intensity[:, -1], abs=within)


def test_a_bracket_has_the_odds_of_the_closed_form(tmp_path):
    """A coupler that should cross all light passes sin²(π/2 · drift / factor) of it."""
    protocol = {"steps": [{"couplings": {"A_e": "Jp"}}], "kinds": "AB"}
    design = wd.Design(
        **ONE_COUPLER | {"protocol": protocol},
        chip={"periods": 1},
        process=PLAIN,
        sample={"bracket": 3, "bracket_step": 0.1, "lead_mm": 0},
    )
    drift = wd.Disorder(position_um=0, detuning_per_mm=0, coupling_drift=0.1)
    study = wd.tolerance_design(
        design, tmp_path, drift, samples=800, threshold=0.99, runner=wd.Runner(1)
    )
    drifts = np.exp(0.1 * np.random.default_rng(1).standard_normal(200_000))
    works = np.sin(np.pi / 2 * drifts[:, None] / [1 / 1.1, 1, 1.1]) ** 2 >= 0.99
    assert study.yield_fraction == pytest.approx(works[:, 1].mean(), abs=0.05)
    assert study.bracket_yield == pytest.approx(works.any(axis=1).mean(), abs=0.04)
    assert study.as_table()["bracket_yield"] > study.yield_fraction + 0.3
    assert len(read_rows(tmp_path / "samples.csv")) == 800


def test_each_copy_of_a_bracket_is_judged_in_its_own_glass(tmp_path):
    design = wd.Design(**ONE_COUPLER, sample={"bracket": 3, "bracket_step": 0.2})
    result = wd.build(design, tmp_path, pictures=False)
    ideal, outer = design.simulate_ideal(), result.chip.array("array3").layout
    assert min(result.similarity.values()) > 0.9999
    assert wd.similarity(ideal, wd.simulate_layout(outer, design.process, "A_0_0")) < 0.9
