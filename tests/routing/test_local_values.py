"""Values by site and by pair, and disorder, reach the paths."""

import numpy as np
import pytest
from cases import ANISOTROPIC
from independent import any_cell
from random_chips import random_local_design

import waveguide_designer as wd

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")


def against_dense(protocol, lattice, routing, process=ANISOTROPIC):
    layout = wd.make_layout(wd.make_schedule(protocol, lattice, 2), process, routing=routing)
    wanted = np.linalg.matrix_power(any_cell.period_operator(protocol, lattice), 2)
    return wd.similarity(wd.simulate_layout(layout, process, layout.sites), abs(wanted.T) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "routing"), [(2, "return"), (3, "return"), (8, "return"), (2, "direct")]
)
def test_random_designs_follow_dense_matrices_from_every_site(seed, routing):
    assert against_dense(*random_local_design(seed), routing) > 0.995


@pytest.mark.slow
def test_waveguides_that_roam_keep_clear_of_those_that_rest_far_away():
    # Left alone, two that rest 2.2 pitches apart come within 13 µm here.
    assert against_dense(*random_local_design(234), "direct") > 0.9995


@pytest.mark.parametrize("routing", ["return", "direct"])
def test_a_pair_on_a_bond_that_the_bulk_leaves_idle_and_a_potential_in_a_pause(routing):
    cell = wd.unit_cell("honeycomb")
    lattice, (first, second, _) = wd.Lattice(3, 2, cell=cell), cell.bonds
    a, b = (lattice.sites[ends[0]] for ends in lattice.pairs(cell.bonds[second]))
    steps = [
        wd.Step({first: 3}),
        wd.Step({}, pair_couplings=[(a, b, 4)]),
        wd.Step({}, {a: 1}),
        wd.Step({second: 2}),
    ]
    assert against_dense(wd.Protocol(steps, cell=cell), lattice, routing) > 0.995


@pytest.mark.slow
@pytest.mark.parametrize("routing", ["return", "direct"])
def test_disorder_is_drawn_and_matters(routing):
    tables = {
        "protocol": {"preset": "fermionic-trs"},
        "lattice": {"cells": [2, 2]},
        "chip": {"periods": 1, "routing": routing},
        "process": ANISOTROPIC,
    }
    design = wd.Design(**tables, disorder={"potential": 3, "coupling_share": 0.3, "seed": 4})
    layout = wd.make_chip(design).layout
    run = wd.simulate_layout(layout, ANISOTROPIC, layout.sites)
    assert not wd.check_layout(layout, ANISOTROPIC).violations
    assert wd.similarity(design.simulate_ideal(launches=layout.sites), run) > 0.997
    assert wd.similarity(wd.Design(**tables).simulate_ideal(launches=layout.sites), run) < 0.95


@pytest.mark.slow
@pytest.mark.parametrize("routing", ["return", "direct"])
def test_an_array_with_a_defect_keeps_the_period_of_its_control(routing):
    def design(**sample):
        return wd.Design(
            protocol={"preset": "anomalous", **sample.pop("protocol", {})},
            lattice={"cells": [2, 2]},
            chip={"periods": 1, "routing": routing},
            process=ANISOTROPIC,
            **sample,
        )

    arrays = [{"name": "control"}, {"name": "defect", "protocol.potentials": {"A_1_1": 9}}]
    chip = wd.make_chip(design(sample={"arrays": arrays}))
    control, defect = (array.route.length_mm for array in chip.arrays.values())
    assert defect == pytest.approx(control, abs=0.002)
    assert abs(wd.make_chip(design()).layout.length_mm - control) > 0.01
    for array in chip.arrays.values():
        run = wd.simulate_layout(array.layout, ANISOTROPIC, array.layout.sites)
        assert wd.similarity(array.design.simulate_ideal(launches=run.launches), run) > 0.995
