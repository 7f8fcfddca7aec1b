"""Routers make up for an uneven glass. The judge is the independent coupled-mode solver."""

import numpy as np
import pytest
from cases import ANISOTROPIC
from independent.coupled_ode import CoupledModes

import waveguide_designer as wd

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")

SPEEDS = np.linspace(0.5, 2, 7)
DEPTH_LAW = {
    "depths_um": [150, 250, 500],
    "detunings_per_mm": [0, -0.05, -0.3],
    "coupling_factors": [1, 1.15, 1.6],
    "vertical_coupling_factors": [1, 1.1, 1.5],
}
UNEVEN = {
    "depth": {"depth_law": DEPTH_LAW},
    "the rest": {
        "speed_law": {"speeds_mm_per_s": SPEEDS, "detunings_per_mm": -0.8 * np.log(SPEEDS)},
        "depth_scale": 1.04,
        "drift_per_mm": 0.1,
        "imbalance": {"gap_um": 9, "decay_um": 2, "vertical_per_mm": 0.2, "level_per_mm": 0.03},
    },
}
STEPS = {"protocol": {"preset": "fermionic-trs"}, "lattice": {"cells": [2, 2]}}
DESIGNS = {
    "return": STEPS | {"chip": {"periods": 1}},
    "direct": STEPS | {"chip": {"periods": 1, "routing": "direct"}},
    "array": {
        "lattice": {"type": "honeycomb", "cells": [2, 4]},
        "array": {"length_mm": 60, "couplings_per_mm": 0.04},
    },
}


def worst_similarity(design, layout, glass):
    wanted = design.simulate_ideal(record="final", launches=layout.sites).intensity[:, -1]
    return wd.similarity(wanted, CoupledModes(layout, glass).outputs(range(len(layout))))


@pytest.mark.slow
@pytest.mark.parametrize("kind", UNEVEN)
@pytest.mark.parametrize("router", DESIGNS)
def test_each_router_makes_up_for_what_spoils_an_even_chip(router, kind):
    glass = ANISOTROPIC.replace(**UNEVEN[kind])
    design, even = (wd.Design(**DESIGNS[router], process=p) for p in (glass, ANISOTROPIC))
    layout = wd.make_chip(design).layout
    assert not wd.check_layout(layout, glass).violations
    assert worst_similarity(design, layout, glass) > 0.995
    assert worst_similarity(design, wd.make_chip(even).layout, glass) < 0.97


def test_the_writers_depth_is_the_one_made_up_for():
    glass = ANISOTROPIC.replace(depth_law=DEPTH_LAW)
    design = wd.Design(**DESIGNS["return"], process=glass, writer={"depth_um": 380})
    deep = wd.make_chip(design).layout
    assert deep.depth_um == 380
    run = wd.simulate_layout(deep, glass, deep.sites)
    ideal = design.simulate_ideal(launches=deep.sites)
    assert wd.similarity(ideal, run) > 0.998
    shallow = wd.Layout.from_paths(dict(deep.paths()))
    assert wd.similarity(ideal, wd.simulate_layout(shallow, glass, deep.sites)) < 0.97


def test_drift_runs_over_the_whole_sample():
    glass = ANISOTROPIC.replace(drift_per_mm=0.3)
    design = wd.Design(**DESIGNS["return"], process=glass, sample={"cutback": [1, 2]})
    chip = wd.make_chip(design)
    for name, array in chip.arrays.items():
        sites = array.layout.sites
        names = [f"{name}.{site}" for site in sites]
        whole = wd.simulate_layout(chip.layout, glass, names).intensity[:, -1]
        own = whole[:, [chip.layout.index(each) for each in names]]
        assert own == pytest.approx(wd.simulate_layout(array.layout, glass, sites).intensity[:, -1])
        assert (
            wd.similarity(array.design.simulate_ideal(launches=sites).intensity[:, -1], own) > 0.995
        )


def test_the_work_grows_with_the_rows_and_not_with_the_bulk():
    def moves(*cells):
        schedule = wd.make_schedule(wd.preset("fermionic-trs"), wd.Lattice(*cells), 1)
        route = wd.make_route(schedule, ANISOTROPIC.replace(depth_law=DEPTH_LAW))
        return sum(len(step.moves) for step in route.steps)

    assert moves(3, 2) == moves(30, 2) < moves(3, 4)


@pytest.mark.parametrize("router", DESIGNS)
def test_a_lattice_too_high_for_the_speed_range_is_refused_with_what_would_do(router):
    steep = ANISOTROPIC.replace(depth_law={"depths_um": [200, 300], "detunings_per_mm": [0, 1.5]})
    with pytest.raises(wd.FabricationError, match=r"flatter lattice \(under \d+ µm high\).*wider"):
        wd.make_chip(wd.Design(**DESIGNS[router], process=steep))
