"""Formulas in z and offsets, against closed forms and against the paths as drawn."""

import pickle

import numpy as np
import pytest
from scipy.special import erf, j0, jv

import waveguide_designer as wd
from waveguide_designer.model.formula import parse_formula

ROUND = {"preset": "fused-silica-633-round"}
K_PER_MM = 1000 * wd.Process.preset(ROUND["preset"]).wavenumber_per_um
DIMERS = {"type": "dimerised-chain", "cells": [3]}
quiet = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")


def chain(length_mm, **array):
    return wd.Design(
        lattice={"type": "chain", "cells": [21]},
        array={"length_mm": length_mm, **array},
        chip={"pitch_um": 15},
        process=ROUND,
    )


def drawn(design, **options):
    layout = wd.make_chip(design).layout
    assert not wd.check_layout(layout, design.process).violations
    return wd.simulate_layout(layout, design.process, design.make_launches(layout), **options)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("0.1*cos(2*pi*z/40)", lambda z: 0.1 * np.cos(2 * np.pi * z / 40)),
        ("3×SIN(2π·Z/10)", lambda z: 3 * np.sin(2 * np.pi * z / 10)),
        ("2pi z − z² + 1e-3z", lambda z: 2 * np.pi * z - z**2 + z / 1000),
        ("-z^2 + 2^-z + z^z", lambda z: -(z**2) + 2**-z + z**z),
        ("sech(z-2)*tanh(z)/sqrt(1+z)", lambda z: np.tanh(z) / np.cosh(z - 2) / np.sqrt(1 + z)),
        (
            "min(z, 2, 5-z) + max(0, z-3)*step(z-3.5)",
            lambda z: np.minimum(np.minimum(z, 2), 5 - z) + (z - 3) * (z > 3.5),
        ),
        (
            "ln(z)+log10(z)+abs(z-2)+atan(z)+tan(z/4)",
            lambda z: np.log(z) + np.log10(z) + abs(z - 2) + np.arctan(z) + np.tan(z / 4),
        ),
        (
            "asin(z/5)-2*acos(z/5)+sinh(z)-2*cosh(z)",
            lambda z: np.arcsin(z / 5) - 2 * np.arccos(z / 5) + np.sinh(z) - 2 * np.cosh(z),
        ),
        ("erf(z-2)", lambda z: erf(z - 2)),
        ("exp(-z)*e+floor(z)*sign(z)+sqrt(0)", lambda z: np.exp(1 - z) + np.floor(z)),
    ],
)
def test_a_formula_gives_its_values_and_its_slope(text, function):
    z, formula = np.linspace(0.13, 3.93, 11), pickle.loads(pickle.dumps(parse_formula(text)))
    assert np.allclose(formula.at(z), function(z), rtol=1e-12)
    slope = (function(z + 1e-6) - function(z - 1e-6)) / 2e-6
    assert np.allclose(formula.at(z, slope=True), slope, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('made.txt', 'w')", "cannot be read"),
        ("z.real", "cannot be read"),
        ("[z for z in (1, 2)]", "cannot be read"),
        ("0,1*z", "decimal point"),
        ("1j*z", "cannot be read"),
        ("-" * 990 + "z" + "(", "cannot be read"),
        ("z+" * 600 + "z", "too long"),
        ("cso(z)", "Did you mean 'cos'"),
        ("0.1*t", "unknown name 't'"),
        ("z/2pi", "ambiguous"),
        ("9^9^9", "not finite at z = 0 mm"),
        ("0.01*sqrt(12.5-z)", r"not finite at z = 12\.50"),
        ("0.001/(z-17.321)", r"at z = 17\.32"),
        ("0.001/(z-17.321)^2", r"at z = 17\.3[12]"),
        ("0.001*log(abs(z-17.321))", r"at z = 17\.321"),
        ("0.01*tan(z/10)", r"at z = 15\.70"),
        ("0.1*sin(1000*z)", "oscillates too fast"),
    ],
)
def test_faulty_formulas_are_refused_with_their_place(text, message, tmp_path):
    with pytest.raises(wd.InputError, match=f"detunings_per_mm: A: .*{message}"):
        chain(30, detunings_per_mm={"A": text})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ({"losses_per_mm": {"A": "0.01*cos(2*pi*z/20)"}}, "z = [13]0 mm is -0.01, which is gain"),
        ({"couplings_per_mm": "0.1-z/200"}, "would not at z = 20.6 mm"),
        ({"couplings_per_mm": "0.1+0.6*exp(-(z-15)^2/50)"}, "0.7/mm at z = 15 mm, at most"),
        ({"detunings_per_mm": {"A": "z/20"}}, "at z = 0 mm to A_. at z = 30 mm"),
        ({"offsets_um": {"B": ["z/3", 0]}}, r"B_0 and A_1 within 7\.\d+ µm at z = 21\.\d mm"),
        ({"offsets_um": ["5*step(z-12)", 0]}, r"offsets change too fast.* z = 1[12]\.\d mm"),
        ({"offsets_um": [0, "sqrt(z)"]}, "no finite slope at z = 0 mm"),
        ({"offsets_um": {"B": "z"}}, r"is no \[x, y\]"),
        ({"cycles": 2, "detunings_per_mm": {"A": "z/300"}}, "does not repeat every 15 mm"),
    ],
)
@quiet
def test_a_formula_that_breaks_a_rule_is_refused_with_its_z(array, message):
    with pytest.raises(wd.DesignError, match=message):
        wd.make_chip(
            wd.Design(lattice=DIMERS, array={"length_mm": 30} | array, chip={"pitch_um": 15})
        )


def test_light_in_a_curved_chain_makes_a_bloch_oscillation():
    period_mm = 60
    radius_mm = period_mm * K_PER_MM * 0.015 / (2 * np.pi)
    design = chain(period_mm, offsets_um=[f"1000*z^2/(2*{radius_mm})", 0])
    rate = design.make_array().couplings_at(0)[0, 0]
    z_mm, sites = np.linspace(0, period_mm, 9)[:, None], np.arange(-10, 11)
    exact = jv(sites, 2 * rate * period_mm / np.pi * np.sin(np.pi * z_mm / period_mm)) ** 2
    assert exact[4, 10] < 0.5
    assert abs(design.simulate_ideal(samples_per_period=8).intensity[0] - exact).max() < 1e-5
    assert abs(drawn(design, samples_per_period=8).intensity[0] - exact).max() < 0.005


@pytest.mark.parametrize("argument", [1.2, 2.404826])
def test_a_sway_multiplies_the_coupling_by_a_bessel_function(argument):
    """At the first zero of J₀ the light stays where it is: dynamic localisation."""
    amplitude_um = 1000 * argument * 20 / (2 * np.pi * K_PER_MM * 0.015)
    design = chain(60, offsets_um=[f"{amplitude_um}*sin(2*pi*z/20)", 0])
    rate = design.make_array().couplings_at(0)[0, 0]
    exact = jv(np.arange(-10, 11), 2 * rate * j0(argument) * 60) ** 2
    assert abs(design.simulate_ideal().intensity[0, -1] - exact).max() < 1e-5
    # The bends radiate up to 2 % of the light, and the closed form is for what stays guided.
    output = drawn(design).intensity[0, -1]
    assert abs(output / output.sum() - exact).max() < 0.01


def test_a_helix_and_a_list_are_the_same_as_their_formulas():
    tables = {"lattice": {"type": "honeycomb", "cells": [2, 2]}, "process": ROUND}
    array = {"length_mm": 30, "couplings_per_mm": 0.06}
    helix = {"helix": {"radius_um": 8, "period_mm": 10}, "detunings_per_mm": {"A": [0, 0.06]}}
    offsets = ["8*(cos(2*pi*z/10)-1)", "8*sin(2*pi*z/10)"]
    formulas = {"offsets_um": offsets, "detunings_per_mm": {"A": "0.002*z"}}
    first, second = (wd.Design(**tables, array=array | each) for each in (helix, formulas))
    assert np.allclose(
        *(d.simulate_ideal(record="final").amplitude for d in (first, second)), atol=1e-4
    )
    for (_, one), (_, other) in zip(
        *(wd.make_chip(d).layout.paths() for d in (first, second)), strict=True
    ):
        assert abs(one.position_at(other.z_um).T - other[1:3]).max() < 0.02


@quiet
@pytest.mark.parametrize(
    "tables",
    [
        {"array": {"offsets_um": {"B": ["2*sin(2*pi*z/10)", "0"]}}},
        {"array": {"offsets_um": {"B": [0, "6*sin(2*pi*z/10)"], "A_1": [[0, 1, -1, 0], 2]}}},
        {"array": {"offsets_um": {"A": [1.5, 0]}, "couplings_per_mm": "0.03+0.02*sin(z/8)"}},
        {
            "lattice": {"type": "two-site-square", "cells": [2, 2]},
            "array": {
                "offsets_um": {
                    "A": ["2*cos(2*pi*z/20)", "2*sin(2*pi*z/20)"],
                    "B": ["-2*cos(2*pi*z/20)", "-2*sin(2*pi*z/20)"],
                },
                "helix": {"radius_um": 2, "period_mm": 20},
            },
            "chip": {"pitch_um": 18},
        },
        {
            "array": {
                "couplings_per_mm": "0.04+z/2000",
                "detunings_per_mm": {"A_1": "0.1*cos(z/5)", "A": [0, 0.05]},
            },
            "disorder": {"detuning_per_mm": 0.05, "coupling_share": 0.3},
        },
        {"array": {"offsets_um": {"A": ["2*sin(2*pi*z/10)", 0]}}, "sample": {"length_mm": 70}},
        {
            "array": {"offsets_um": ["z^2/10", 0]},
            "launch": {"beam": {"waist_um": 20}, "direction": "both"},
        },
    ],
    ids=["sublattices", "by-site", "on-rates", "helices", "disorder", "leads", "beam"],
)
def test_the_ideal_model_follows_the_paths_that_offsets_and_formulas_draw(tables):
    tables = {"lattice": DIMERS, "chip": {"pitch_um": 15}, "process": ROUND} | tables
    design = wd.Design(**tables | {"array": {"length_mm": 40} | tables["array"]})
    ideal = design.simulate_ideal()
    assert wd.similarity(ideal, drawn(design)) > 0.995
    plain = wd.Design(**tables | {"array": {"length_mm": 40}}).simulate_ideal()
    assert wd.similarity(ideal.intensity[:, -1], plain.intensity[:, -1]) < 0.99


def test_a_formula_of_loss_is_integrated():
    design = wd.Design(
        lattice={"type": "chain", "cells": [1]},
        array={"length_mm": 40, "losses_per_mm": {"A": "0.02*sin(pi*z/40)^2"}},
        process=ROUND,
    )
    assert design.simulate_ideal().output()["A_0"] == pytest.approx(np.exp(-0.4), abs=1e-6)
    assert drawn(design).output()["A_0"] == pytest.approx(np.exp(-0.4), abs=0.02)


def test_offsets_that_repeat_have_bands_and_a_curve_has_none():
    sway = chain(40, sway={"amplitude_um": 8, "period_mm": 10}).make_protocol()
    formula = chain(40, offsets_um=["8*cos(2*pi*z/10)", 0], cycles=4).make_protocol()
    assert np.allclose(*(wd.floquet_operator(p, 0.7, 0) for p in (sway, formula)), atol=1e-5)
    with pytest.raises(wd.InputError, match="has no bands"):
        chain(40, offsets_um=["z^2/100", 0]).make_protocol()


@quiet
def test_a_pump_whose_cell_cannot_make_up_for_its_detunings_is_still_drawn():
    shifts = {"AB": [0, 0], "CD": [0, 0], "AC": [0, 0], "BD": [0, 0]}
    shifts |= {"BA": [1, 0], "DC": [1, 0], "CA": [0, 1], "DB": [0, 1]}
    design = wd.Design(
        lattice={
            "vectors": [[2, 0], [0, 2]],
            "sites": {"A": [0, 0], "B": [1, 0], "C": [0, 1], "D": [1, 1]},
            "bonds": {bond: [*bond, shift] for bond, shift in shifts.items()},
            "cells": [3, 3],
        },
        array={
            "length_mm": 60,
            "couplings_per_mm": {
                bond: f"0.033*exp({0.8 if any(shift) else -0.8}*sin(2*pi*z/60))"
                for bond, shift in shifts.items()
            },
            "detunings_per_mm": {"A": "0.1*cos(2*pi*z/60)", "D": "-0.1*cos(2*pi*z/60)"},
        },
        launch={"sites": ["A_1_1"]},
        process=ROUND,
    )
    assert wd.similarity(design.simulate_ideal(), drawn(design)) > 0.99


@quiet
def test_the_shipped_pump_moves_light_one_cell_along_each_axis(tmp_path):
    wd.new_design("pump-2d", tmp_path / "pump.toml")
    design = wd.load_design(tmp_path / "pump.toml")
    run = drawn(design)
    assert wd.similarity(design.simulate_ideal(), run) > 0.99
    assert run.output("A_1_1")["A_2_2"] > 0.9


def test_a_lead_meets_its_waveguide_at_the_slope_of_the_offset():
    design = chain(20, offsets_um=["3*sin(2*pi*z/10)", 0]).replace(sample={"length_mm": 50})
    path = wd.make_chip(design).layout.path("A_10")
    x_um = path.position_at([0, 10_000, 29_800, 30_000, 30_200])[:, 0]
    assert x_um[0] == x_um[1]
    assert np.diff(x_um[2:]) / 200 == pytest.approx(2 * np.pi * 3 / 10_000, rel=0.02)
