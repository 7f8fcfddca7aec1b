"""Every setting says how it changes when the experiment is stretched along z."""

from typing import Annotated

import numpy as np
import pytest

import waveguide_designer as wd
from waveguide_designer.base.scaling import (
    LENGTH,
    RATE,
    UNSCALED,
    NotScalableError,
    rule_of,
    scaled_values,
    undeclared,
)
from waveguide_designer.base.settings import Settings, table_type


def test_every_setting_declares_how_it_scales():
    assert not list(undeclared(wd.Design)), "Give each a rule from base/scaling.py."


def names_under(table, prefix):
    for key, field in table.model_fields.items():
        yield f"{prefix}.{key}"
        if inner := table_type(field.annotation):
            yield from names_under(inner, f"{prefix}.{key}")


def test_no_length_or_rate_hides_in_a_table_that_is_unscaled_as_a_whole():
    # These describe the glass and the machines, which stay as they are.
    equipment = {"process", "writer", "wave", "sample"}
    names = [
        name
        for key, field in wd.Design.model_fields.items()
        if rule_of(field) is UNSCALED and key not in equipment
        if (table := table_type(field.annotation))
        for name in names_under(table, key)
    ]
    assert "protocol.steps.losses" in names
    assert not [name for name in names if "_mm" in name]


def test_a_forgotten_setting_is_listed_and_blocks_stretching():
    class Inner(Settings):
        length_mm: Annotated[float, LENGTH] = 2
        forgotten_per_mm: float | None = None

    class Outer(Settings):
        inner: Inner = Inner()

    assert list(undeclared(Outer)) == ["inner.forgotten_per_mm"]
    assert scaled_values(Outer(), 3) == {"inner": Inner(length_mm=6)}
    with pytest.raises(NotScalableError, match="forgotten_per_mm"):
        scaled_values(Outer(inner={"forgotten_per_mm": 1}), 3)


def test_a_formula_is_slowed_in_size_and_along_z():
    assert RATE.apply({"A": "0.1*cos(z/4)"}, 2) == {"A": "(0.1*cos((z/2)/4))/2"}


def test_a_stretched_array_has_the_same_ideal_output():
    design = wd.Design(
        lattice={"type": "chain", "cells": [7]},
        array={
            "length_mm": 15,
            "couplings_per_mm": 0.3,
            "detunings_per_mm": {"A_2": [0, 0.2]},
            "gradient_per_mm_per_pitch": [0.05, 0],
            "losses_per_mm": {"A_4": 0.02},
            "pair_couplings_per_mm": [["A_3", "A_4", 0.15]],
        },
        disorder={"detuning_per_mm": 0.4, "coupling_share": 0.2},
        process={"preset": "fused-silica-633-round", "kerr_per_mm_per_w": 5e-7},
        launch={"sites": ["A_3"], "power_w": 1e6},
    )
    longer = design.replace(**scaled_values(design, 3.7))
    assert longer.array.length_mm == 55.5
    before, after = (each.simulate_ideal(record="final").intensity for each in (design, longer))
    np.testing.assert_allclose(after, before, atol=1e-4)
