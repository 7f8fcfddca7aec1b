import numpy as np
import pytest

import waveguide_designer as wd


def sample(**table):
    return wd.Design(
        protocol={"preset": "fermionic-trs"},
        lattice={"cells": (2, 2)},
        chip={"periods": 1},
        sample=table,
    )


def test_a_cutback_series_shows_each_period_at_the_output():
    design = sample(cutback=[1, 2, 3], length_mm=140, calibration=True, width_mm=25)
    chip = wd.make_chip(design)
    assert not wd.check_layout(chip.layout, design.process, wd.Writer(), design.sample).violations
    assert {(path.z_um[0], path.z_um[-1]) for _, path in chip.layout.paths()} == {(0, 140_000)}
    assert "calibration.K001_a" in chip.layout.sites and len(chip.layout.marks) > 50
    ideal = wd.simulate_ideal(wd.preset("fermionic-trs"), wd.Lattice(2, 2), "A_0_0", 3).intensity[0]
    whole = wd.simulate_layout(chip.layout, design.process, [f"array{n}.A_0_0" for n in (1, 2, 3)])
    for number, output in enumerate(whole.intensity[:, -1]):
        assert wd.similarity(output[16 * number : 16 * number + 16], ideal[number + 1]) > 0.999


@pytest.mark.filterwarnings("ignore:the process was tuned for a pitch")
def test_leads_are_predicted_and_launch_only_inputs_avoid_their_coupling():
    def similarity(inputs):
        design = sample(inputs=inputs, length_mm=140).with_settings({"pitch_um": 22})
        run = wd.simulate_layout(wd.make_chip(design).layout, design.process, "A_0_0")
        return wd.similarity(run, design.simulate_ideal().output("A_0_0"))

    assert similarity("all") < 0.99 < 0.998 < similarity("launch")


def test_arrays_stand_apart_with_their_top_rows_level():
    chip = wd.make_chip(
        sample(series={"cells": [[2, 2], [2, 3]], "protocol": {"delta": [0]}}, spacing_um=300)
    )
    first, second = (array.layout for array in chip.arrays.values())
    assert second.points[1].min() - first.points[1].max() == pytest.approx(300)
    assert first.input_positions_um[:, 1].max() == second.input_positions_um[:, 1].max()
    for outline in chip.layout.marks:
        assert abs(np.subtract.outer(outline[:, 1], chip.layout.points[1, ::20])).min() > 50
    with pytest.raises(wd.InputError, match="several arrays"):
        chip.array()


def test_a_glass_that_is_too_short():
    with pytest.raises(wd.FabricationError, match=r"need 47.1 mm, but sample.length_mm is 40"):
        wd.make_chip(sample(length_mm=40))


def test_bend_tests_are_drawn_or_refused():
    small = {"protocol": {"preset": "anomalous"}, "lattice": {"cells": [1, 1]}}
    chip = wd.make_chip(wd.Design(**small, sample={"calibration": True, "bend_tests": True}))
    assert "calibration.L001_bent" in chip.layout.sites
    with pytest.raises(wd.InputError, match="Add calibration = true"):
        wd.Design(**small, sample={"bend_tests": True})


def test_a_bracket_lies_around_the_coupling_factor():
    design = wd.Design(
        lattice={"type": "chain", "cells": [4]},
        array={"length_mm": 30, "couplings_per_mm": 0.05},
        chip={"coupling_factor": 1.3},
        sample={"bracket": 3},
    )
    factors = [array.chip.coupling_factor for array in design.arrays().values()]
    assert factors == pytest.approx([1.3 / 1.06, 1.3, 1.3 * 1.06], abs=1e-4)
