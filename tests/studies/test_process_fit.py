import numpy as np
import pytest
from cases import PLAIN, small_layout

import waveguide_designer as wd
from waveguide_designer.studies.process_errors import FACTORS


def observed(layout, truth, launches, seed=0):
    """Synthetic powers with 5 % noise on each site and a noisy background."""
    random, run = np.random.default_rng(seed), wd.simulate_layout(layout, truth, launches)
    noisy = run.intensity * random.normal(1, 0.05, run.intensity.shape) + random.normal(
        0, 3e-4, run.intensity.shape
    )
    return [
        wd.Observation(layout, site, own[-1].clip(min=0))
        for site, own in zip(launches, noisy, strict=True)
    ]


def scaled(process, factor):
    return process.replace(
        coupling=[law.replace(rate_per_mm=factor * law.rate_per_mm) for law in process.coupling]
    )


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1.05, 0.85])
def test_a_coupling_error_is_recovered_and_the_next_chip_is_right(factor, fermionic_layout, tuned):
    truth = scaled(tuned, factor)
    fit = wd.fit_process(
        observed(fermionic_layout, truth, ["A_2_0", "B_4_0", "C_2_1"]), tuned, FACTORS
    )
    for name in ("coupling_0", "coupling_45"):
        assert abs(fit.factors[name].value - factor) < 0.01
        assert 0 < fit.factors[name].margin < 0.01
    assert "hardly depend" in fit.undetermined["coupling_90"]
    assert "cannot tell it apart from coupling_0, coupling_45" in fit.undetermined["wavelength"]
    ideal = wd.simulate_ideal(wd.preset("fermionic-trs"), wd.Lattice(6, 4), "A_2_0")
    next_chip = small_layout(fit.process, periods=3, cells=(6, 4))
    assert wd.similarity(ideal, wd.simulate_layout(next_chip, truth, "A_2_0")) > 0.999


def test_errors_by_direction_and_of_the_detuning_from_several_lengths():
    laws = [
        PLAIN.coupling[0].replace(angle_deg=a, rate_per_mm=0.544 * s)
        for a, s in ((0, 0.96), (45, 1.04))
    ]
    truth = PLAIN.replace(coupling=laws, detuning_per_mm=0.83 * 1.1)
    layout = small_layout(periods=3, cells=(3, 3))
    run = wd.simulate_layout(layout, truth, "A_1_0")
    fit = wd.fit_process(
        [wd.Observation(layout, "A_1_0", run.intensity[0, n], n) for n in (1, 2, 3)], PLAIN
    )
    values = {name: estimate.value for name, estimate in fit.factors.items()}
    assert values == pytest.approx(
        {"coupling_0": 0.96, "coupling_45": 1.04, "detuning": 1.1}, abs=1e-3
    )
    assert "no core" in fit.undetermined["wavelength"]


def test_a_wavelength_error_alone(tuned):
    layout = small_layout(tuned, periods=3, cells=(3, 3))
    seen = observed(layout, wd.process_at_wavelength(tuned, 0.627), ["A_1_0", "B_1_0"])
    assert wd.fit_process(seen, tuned, ["wavelength"]).process.wavelength_um == pytest.approx(
        0.627, abs=1e-3
    )


@pytest.mark.slow
def test_a_fit_that_explains_nothing_is_refused(tuned):
    layout = small_layout(tuned, periods=2, cells=(3, 2))
    (seen,) = observed(layout, tuned, ["A_0_0"])
    with pytest.raises(wd.InputError, match="Check the launch sites"):
        wd.fit_process([wd.Observation(layout, "A_2_1", seen.intensity)], tuned)
