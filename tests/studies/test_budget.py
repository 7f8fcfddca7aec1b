import json
import warnings

import numpy as np
import pytest
from independent.coupled_ode import CoupledModes

import waveguide_designer as wd
from waveguide_designer.studies.process_errors import BUDGETED, depth_range_um

ROUND = wd.Process.preset("fused-silica-633")
DESIGN = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": (3, 2)})
CALIBRATED = ROUND.replace(illustrative=False)
ALL = {"depth_range_um": (180, 350), "speed_range_mm_per_s": (0.5, 2), "drift": True}


def built(folder, **changes):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = wd.build(DESIGN.replace(**changes), folder, pictures=False, verify=False)
    return result, " ".join(str(warning.message) for warning in said)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return *built(folder), folder


@pytest.mark.parametrize("error", BUDGETED)
def test_a_glass_with_the_budgeted_error_gives_the_stated_similarity(error, plain):
    """The layout model in such a glass checks the ensemble and the interpolation."""
    allowance, layout = plain[0].verdicts["array"].budget[error], plain[0].chip.layout

    def similarity(size):
        glass = wd.with_errors(ROUND, {error: size}, depth_range_um=depth_range_um(layout))
        run = wd.simulate_layout(layout, glass, DESIGN.launch_sites())
        return wd.similarity(DESIGN.simulate_ideal(), run)

    for size, level, within in ((allowance.to_99, 0.99, 0.002), (allowance.to_90, 0.9, 0.02)):
        if size is None:
            assert (
                min(similarity(sense * 4 * allowance.assumed) for sense in (-1, 1)) > level - within
            )
        else:
            assert min(similarity(-size), similarity(size)) == pytest.approx(level, abs=within)


def test_the_gradient_of_an_upright_pair_has_the_closed_form(tmp_path):
    """A full transfer with the detuning 2δ leaves 1 − (δ/C)² to first order."""
    cell = {"sites": {"a": [0, 0], "b": [0, 1]}, "bonds": {"ab": ["a", "b"]}}
    array = {"length_mm": 10 * np.pi, "couplings_per_mm": 0.05}
    with warnings.catch_warnings(action="ignore"):
        result = wd.build(
            wd.Design(lattice=cell, array=array), tmp_path, pictures=False, verify=False
        )
    gap_um = np.ptp(result.chip.layout.points[2])
    expected = 2 * 0.1 * 0.05 / (gap_um / 100)
    assert result.verdicts["array"].budget["gradient_per_mm"].to_99 == pytest.approx(
        expected, rel=0.02
    )


def test_the_budget_stands_in_the_summary_and_the_report(plain):
    result, said, folder = plain
    table = json.loads((folder / "summary.json").read_bytes())["verdicts"]["array"]["budget"]
    assert table["drift_per_mm"]["to_99"] == result.verdicts["array"].budget["drift_per_mm"].to_99
    assert (folder / "report.html").read_text(encoding="utf-8").count("Similarity against the") == 4
    assert "0.99 at depth gradient" in repr(result) and "measured:" not in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measured", "writer", "message"),
    [
        (
            None,
            None,
            "has not measured: a depth gradient of 0.045/mm per 100 µm would take it to 0.",
        ),
        (ALL | {"drift": False}, None, "has not measured: a writing drift of"),
        (ALL, {"depth_um": 400, "depth_factor": 1.5}, "was measured from 180 to 350 µm"),
        (ALL | {"speed_range_mm_per_s": (1.2, 1.3)}, None, "measured from 1.2 to 1.3 mm/s"),
        (ALL | {"depth_factor": 1.5}, {"depth_factor": 1.53}, "but this chip is written with 1.53"),
        (ALL, {}, "only for a narrow beam, and an error of 2 % would take it to 0.9"),
        (ALL | {"depth_factor": 1.5}, {"depth_factor": 1.5}, None),
    ],
)
def test_what_was_not_measured_is_named(measured, writer, message, tmp_path):
    result, said = built(tmp_path, process=CALIBRATED.replace(measured=measured), writer=writer)
    found = result.verdicts["array"].unmeasured
    assert [message in each and each in said for each in found] == ([True] if message else [])


def test_tolerance_draws_systematic_errors_as_an_ode_solver_has_them():
    design = DESIGN.replace(lattice={"cells": (2, 2)}, chip={"periods": 2})
    layout, ideal = wd.make_chip(design).layout, design.simulate_ideal()
    sizes = {
        "gradient_per_mm": 0.15,
        "speed_curve": 0.5,
        "drift_per_mm": 0.12,
        "depth_stretch": 0.04,
    }
    errors = wd.Disorder(position_um=0, detuning_per_mm=0, coupling_drift=0, **sizes)
    study = wd.tolerance(layout, ROUND, ideal, errors, samples=1, runner=wd.Runner(1))
    drawn = np.random.default_rng([0, 0]).standard_normal(3 * len(layout) + 5)[-4:]
    own = dict(zip(sizes, drawn * list(sizes.values()), strict=True))
    glass = wd.with_errors(ROUND, own, depth_range_um=depth_range_um(layout))
    light = CoupledModes(layout, glass).outputs([*map(layout.index, ideal.launches)])
    expected = wd.similarity_by_launch(ideal.intensity[:, -1], light)
    assert 1 - study.similarity[0] == pytest.approx(1 - expected, rel=0.05)
    assert set(study.similarity_lost) == set(sizes) and expected.min() < 0.995


def test_a_measured_scatter_takes_the_place_of_what_is_not_given():
    scatter = {"scatter_detuning_per_mm": 0.002, "scatter_coupling_share": 0.03}
    process = ROUND.replace(measured=scatter)
    errors = wd.Disorder().in_glass(process)
    spread = np.log(
        ROUND.coupling_per_mm(8) / ROUND.coupling_per_mm(8 + 2**0.5 * errors.position_um)
    )
    assert errors.detuning_per_mm == 0.002 and spread == pytest.approx(0.03, rel=0.01)
    assert wd.Disorder(detuning_per_mm=0.005).in_glass(process).detuning_per_mm == 0.005
    assert wd.Disorder().in_glass(ROUND) == wd.Disorder()
