from itertools import permutations

import numpy as np
import pytest
from cases import small_layout
from hypothesis import given, strategies as st

import waveguide_designer as wd
from waveguide_designer.layout.order import writing_order

Z = np.linspace(0, 30_000, 301)


def test_a_level_row_that_fans_into_a_vertical_pair_is_written_from_below():
    s = (1 - np.cos(np.pi * np.clip(Z / 20_000, 0, 1))) / 2
    paths = {"top": (Z, -63.5 * (1 - s), 15 * s, 1.25), "low": (Z, 63.5 * (1 - s), -15 * s, 1.25)}
    assert writing_order(wd.Layout.from_paths(paths)) == ([1, 0], [])


def test_a_lattice_is_written_row_by_row():
    layout = small_layout()
    x, y = layout.input_positions_um[writing_order(layout).numbers].T
    assert list(zip(y, x, strict=True)) == sorted(zip(y, x, strict=True))


def test_a_twisted_pair_is_a_violation(tuned):
    x, y = 10 * np.cos(2 * np.pi * Z / 30_000), 10 * np.sin(2 * np.pi * Z / 30_000)
    layout = wd.Layout.from_paths({"a": (Z, x, y, 1.25), "b": (Z, -x, -y, 1.25)})
    (broken,) = wd.check_layout(layout, tuned).violations
    assert (broken.rule, broken.waveguides) == ("order of writing", ("b", "a"))
    assert (broken.z_um, broken.value) == pytest.approx((22_500, 20))


@given(st.integers(0, 10**6))
def test_an_order_is_found_whenever_trying_all_of_them_finds_one(seed):
    random, fine = np.random.default_rng(seed), np.linspace(0, 1000, 4001)
    paths = {}
    for name in "abcde":
        z = [0, random.integers(1, 4) * 250, 1000]
        paths[name] = (
            z,
            random.uniform(0, 150, 3),
            random.uniform(0, 99) + random.normal(0, 9, 3),
            1,
        )
    layout = wd.Layout.from_paths(paths)
    places = np.array([path.position_at(fine) for _, path in layout.paths()])
    aside, up = np.moveaxis(places[:, None] - places, -1, 0)
    over = (abs(aside) < np.minimum(up, 5)).any(axis=-1)

    def suits(order):
        return not np.triu(over[np.ix_(order, order)]).any()

    numbers, conflicts = writing_order(layout)
    assert sorted(numbers) == [0, 1, 2, 3, 4]
    assert suits(numbers) == (not conflicts) == any(map(suits, permutations(range(5))))
