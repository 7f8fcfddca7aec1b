import numpy as np
import pytest
from cases import PLAIN, small_layout

import waveguide_designer as wd

STRAIGHT = ([0, 10_000], 0, 0, 1.25)


def check(other, process=PLAIN, **options):
    return wd.check_layout(wd.Layout.from_paths({"a": STRAIGHT, "b": other}), process, **options)


def test_a_routed_chip_meets_every_rule():
    result = wd.check_layout(
        small_layout(), PLAIN, wd.Writer(), wd.Substrate(length_mm=50, width_mm=2, thickness_mm=1)
    )
    assert len(result.rules) == 9
    assert result.violations == ()
    assert result.min_gap_um == pytest.approx(8)


def test_clearance_is_found_between_the_points():
    (violation,) = check(([0, 10_000], [-30, 70], 5, 1.25)).violations
    assert (violation.rule, violation.waveguides) == ("clearance", ("a", "b"))
    assert (violation.value, violation.z_um) == pytest.approx((5, 3000))


def test_paths_that_share_a_place_at_different_z_are_clear():
    paths = {"a": ([0, 10_000], [0, 100], 0, 1.25), "b": ([0, 10_000], [50, 150], 0, 1.25)}
    assert wd.check_layout(wd.Layout.from_paths(paths), PLAIN).min_gap_um == pytest.approx(50)


@pytest.mark.parametrize(
    ("rule", "other", "options", "value", "z_um"),
    [
        ("bend radius", ([0, 4000, 10_000], [50, 50, 110], 0, 1.25), {}, 50, 4000),
        ("speed range", ([0, 4000, 10_000], 50, 0, [1, 2.5, 1]), {}, 2.5, 4000),
        ("length", ([0, 500_000], 50, 0, 1.25), {}, 500, 500_000),
        (
            "substrate",
            ([0, 12_000], 50, 0, 1.25),
            {"substrate": wd.Substrate(length_mm=11)},
            12,
            12_000,
        ),
        (
            "substrate",
            ([0, 10_000], 1200, 0, 1.25),
            {"substrate": wd.Substrate(width_mm=2)},
            0.6,
            0,
        ),
        (
            "substrate",
            ([0, 10_000], 0, -900, 1),
            {"substrate": wd.Substrate(thickness_mm=1), "writer": wd.Writer()},
            1.1,
            0,
        ),
        ("depth range", ([0, 10_000], 50, [0, 190], 1.25), {"writer": wd.Writer()}, 10, 10_000),
        ("depth range", ([0, 10_000], 50, -1900, 1.25), {"writer": wd.Writer()}, 2100, 0),
        (
            "shortest move",
            ([0, 10, 20, 10_000], [50, 50.1, 50, 50], 0, 1),
            {"writer": wd.Writer(cycle_s=0.015)},
            0.1,
            10,
        ),
        ("command rate", ([*range(20), 10_000], 50, 0, 1.25), {"writer": wd.Writer()}, 1250, None),
    ],
)
def test_each_rule_can_be_broken(rule, other, options, value, z_um):
    violation = check(other, **options).violations[-1]
    assert (violation.rule, violation.waveguides) == (rule, ("b",))
    assert violation.value == pytest.approx(value, rel=1e-3)
    assert violation.z_um == z_um or (z_um is None and violation.z_um < 20)


@pytest.mark.parametrize("points", [101, 10_001])
@pytest.mark.parametrize("radius_mm", [70, 110])
def test_the_radius_of_a_circle_survives_rounding(points, radius_mm):
    z = np.linspace(0, 10_000, points)
    sag = (1000 * radius_mm - np.sqrt((1000 * radius_mm) ** 2 - z**2)).round(3)
    assert check((z, 50, sag, 1.25)).min_bend_radius_mm == pytest.approx(radius_mm, rel=0.03)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (([0, 5, 5], 0, 0, 1), "z must rise"),
        (([0, 5], [0, np.nan], 0, 1), "finite"),
        (([0, 5], 0, 0, 0), "speed must be positive"),
        (([0], 0, 0, 1), "two points"),
    ],
)
def test_impossible_paths(path, message):
    with pytest.raises(wd.InputError, match=f"'b'.*{message}"):
        check(path)
