"""The keys of an uneven glass, against closed forms."""

import cases
import numpy as np
import pytest
from hypothesis import given, strategies as st

import waveguide_designer as wd
from waveguide_designer.layout.sample import subset

PLAIN = cases.PLAIN.replace(
    detuning_per_mm=0.5, coupling=[{"rate_per_mm": 0.2, "gap_um": 10, "decay_um": 3}]
)
SPEEDS = np.linspace(0.5, 2, 16)
LOGARITHMIC = {"speeds_mm_per_s": SPEEDS.tolist(), "detunings_per_mm": (-np.log(SPEEDS)).tolist()}


def straight(*places, length_um=6000):
    paths = {f"w{n}": ([0, length_um], x, y, 1.25) for n, (x, y) in enumerate(places)}
    return wd.Layout.from_paths(paths)


def crossed(layout, process):
    return wd.simulate_layout(layout, process, "w0").output()["w1"]


def rabi(coupling, difference, length_mm=6):
    rate = np.hypot(coupling, difference / 2)
    return (coupling / rate * np.sin(rate * length_mm)) ** 2


def test_a_speed_law_follows_its_curve_and_gives_the_slope():
    process, speeds = PLAIN.replace(speed_law=LOGARITHMIC), np.linspace(0.7, 1.9, 50)
    assert process.detuning_at(speeds) == pytest.approx(-np.log(speeds / 1.25), abs=3e-4)
    assert process.detuning_per_mm == pytest.approx(1, abs=0.005)
    assert wd.Process(**process.as_table()) == process
    doubled = process.replace(detuning_per_mm=2 * process.detuning_per_mm)
    assert doubled.detuning_at(speeds) == pytest.approx(2 * process.detuning_at(speeds))


@given(st.lists(st.floats(0.01, 1), min_size=2, max_size=8), st.sampled_from([-1, 1]))
def test_every_monotonic_speed_law_has_its_inverse(changes, sign):
    law = {
        "speeds_mm_per_s": np.linspace(0.6, 1.8, len(changes)).tolist(),
        "detunings_per_mm": (sign * np.cumsum(changes)).tolist(),
    }
    process = PLAIN.replace(speed_law=law)
    assert process.speed_for(process.detuning_at(SPEEDS)) == pytest.approx(SPEEDS, abs=1e-7)
    assert process.detuning_at(1.25) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"speed_law": {"speeds_mm_per_s": [1, 2, 3], "detunings_per_mm": [1, 0, 1]}}, "at 2 mm/s"),
        ({"speed_law": LOGARITHMIC, "detuning_per_mm": 0.5}, "Leave detuning_per_mm out"),
        ({"depth_law": {"depths_um": [300, 200], "detunings_per_mm": [0, 1]}}, "200 after 300"),
        ({"depth_law": {"depths_um": [200, 300], "detunings_per_mm": [0]}}, "one for each"),
    ],
)
def test_tables_that_are_no_law_are_refused(keys, message):
    with pytest.raises(wd.InputError, match=message):
        PLAIN.replace(**keys)


def test_depth_detunes_and_scales_a_vertical_pair():
    law = {
        "depths_um": [200, 210],
        "detunings_per_mm": [0, 0.3],
        "coupling_factors": [1, 1.21],
        "vertical_coupling_factors": [0.9, 0.9],
    }
    process = PLAIN.replace(depth_law=law)
    assert crossed(straight((0, 0), (0, -10)), process) == pytest.approx(rabi(0.2 * 1.1 * 0.9, 0.3))
    assert crossed(straight((0, 0), (10, 0)), process) == pytest.approx(rabi(0.2, 0))
    deep_pair = subset(straight((0, -10), (10, -10), (500, 0)), [0, 1])
    assert crossed(deep_pair, process) == pytest.approx(rabi(0.2 * 1.21, 0))


def test_drift_follows_the_order_of_writing():
    three = straight((0, 0), (10, 0), (500, 0))
    for layout in (three, subset(three, [0, 1])):
        assert crossed(layout, PLAIN.replace(drift_per_mm=0.4)) == pytest.approx(rabi(0.2, 0.2))


def test_the_depth_scale_widens_only_vertical_gaps():
    process = PLAIN.replace(depth_scale=1.1)
    assert crossed(straight((0, 0), (0, 10)), process) == pytest.approx(
        rabi(0.2 / np.e ** (1 / 3), 0)
    )
    assert crossed(straight((0, 0), (10, 0)), process) == pytest.approx(rabi(0.2, 0))


@pytest.mark.parametrize(("place", "excess"), [((10, 0), 0.1), ((0, -10), -0.3), ((-1, 1), 0.25)])
def test_an_unequal_pair_has_the_sign_that_a_speed_undoes(place, excess):
    table = {"level_per_mm": 0.1, "vertical_per_mm": 0.3, "diagonal_per_mm": 0.25}
    process = PLAIN.replace(imbalance={"gap_um": 10, "decay_um": 2, **table})
    x, y = 10 * np.array(place) / np.hypot(*place)
    assert crossed(straight((0, 0), (x, y)), process) == pytest.approx(rabi(0.2, excess))
    paths = {"w0": ([0, 6000], 0, 0, 1.25), "w1": ([0, 6000], x, y, process.speed_for(-excess))}
    assert crossed(wd.Layout.from_paths(paths), process) == pytest.approx(rabi(0.2, 0))
