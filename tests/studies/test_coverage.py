"""What a verdict says beyond its launches: other sites, leads, wanted loss, ports, given paths."""

import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import read_rows
from glasses import TYPICAL
from scipy.special import ellipj

import waveguide_designer as wd

ROUND = wd.Process.preset("fused-silica-633")
CHAIN = {
    "lattice": {"type": "chain", "cells": [12]},
    "array": {"length_mm": 40, "couplings_per_mm": 0.04},
}


def built(folder, options=None, **tables):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = wd.build(
            wd.Design(**tables), folder, **{"pictures": False, "verify": False} | (options or {})
        )
    return result, " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize("cells", [3, 50], ids=["every site", "a large lattice"])
def test_the_worst_site_and_its_stray_coupling_are_named(cells, tmp_path):
    sites = {"a": [0, 0], "b": [1, 0], "c": [0, 3], "d": [0.35, 3]}
    lattice = {
        "vectors": [[4, 0]],
        "sites": sites,
        "bonds": {"ab": ["a", "b", [0]]},
        "cells": [cells],
    }
    steps = {"steps": [{"couplings": {"ab": "0.5*Jp"}}]}
    result, said = built(tmp_path, lattice=lattice, protocol=steps, launch={"sites": ["a_1"]})
    worst, stray = result.verdicts["array"].worst_site, result.strongest_stray
    stays = wd.simulate_layout(result.chip.layout, ROUND, "c_1").output()
    assert result.similarity["a_1"] > 0.9999 and worst.site[0] in "cd"
    assert worst.similarity == pytest.approx(stays["c_1"] / sum(stays.values()), abs=1e-3)
    assert {stray.site_a[0], stray.site_b[0]} == {"c", "d"} and stray.gap_um == pytest.approx(10.5)
    assert f"light launched at {worst.site}" in said and str(stray) in said
    assert (worst.launched == worst.sites) == (cells == 3)


def test_the_worst_site_of_an_array_is_that_of_the_layout_model(tmp_path):
    result, _ = built(
        tmp_path,
        **CHAIN | {"array": {"length_mm": 40, "couplings_per_mm": 0.15}},
        process=TYPICAL,
        options={"force": True},
    )
    sites, worst = list(result.chip.layout.sites), result.verdicts["array"].worst_site
    runs = (
        result.chip.design.simulate_ideal(launches=sites),
        wd.simulate_layout(result.chip.layout, TYPICAL, sites),
    )
    assert (
        worst.similarity == pytest.approx(wd.similarity(*runs), abs=5e-4)
        and worst.similarity < 0.995
    )


def test_leads_that_couple_get_the_blame(tmp_path):
    with pytest.raises(
        wd.FabricationError, match=r"leads of A_5 and A_6 couple by 2\.4 rad"
    ) as refusal:
        built(tmp_path, **CHAIN, sample={"length_mm": 100}, launch={"sites": ["A_5", "A_6"]})
    assert "strongest bond" not in str(refusal.value)


@pytest.mark.parametrize(("period_um", "is_quick"), [(1000, True), (10_000, False)])
def test_a_wiggle_beyond_the_law_of_loss_is_warned_of(period_um, is_quick):
    z = np.linspace(0, 50e3, 2001)
    layout = wd.Layout.from_paths({"a": (z, 0, 0.2 * np.sin(2 * np.pi * z / period_um), 1.25)})
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        wd.simulate_layout(layout, ROUND.replace(core=None), "a")
        wd.simulate_layout(layout, ROUND, "a")
    assert ["wiggles" in str(each.message) for each in said] == [True] * is_quick


def test_wanted_loss_is_no_fault(tmp_path):
    lattice, array = (
        {"type": "dimerised-chain", "cells": [3]},
        {"length_mm": 50, "couplings_per_mm": 0.04},
    )
    result, said = built(
        tmp_path,
        lattice=lattice,
        array=array | {"losses_per_mm": {"A": 0.02, "B": 0.02}},
        process=TYPICAL,
    )
    verdict = result.verdicts["array"]
    assert list(verdict.wanted_transmission.values()) == pytest.approx(
        [np.exp(-1)] * len(verdict.transmission), abs=1e-5
    )
    assert verdict.transmission == pytest.approx(verdict.wanted_transmission, abs=0.03)
    assert "bends lose" not in said and "As designed" in repr(result)


def test_a_chip_with_ports_is_judged_at_them(tmp_path):
    ports = {"inputs": ["A_5"], "outputs": ["A_4", "A_5", "A_6"]}
    result, said = built(tmp_path, **CHAIN, ports=ports, launch={"sites": ["A_5"]})
    verdict, ideal = result.verdicts["array"], result.chip.design.simulate_ideal().output()
    assert verdict.similarity["A_5"] > 0.99 and "bends lose" not in said
    assert verdict.wanted_transmission["A_5"] == pytest.approx(
        sum(map(ideal.get, ports["outputs"])), abs=1e-5
    )
    assert verdict.worst_site.launched == 12
    assert "<td>output 3</td><td>A_6</td>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_mean_of_realisations_is_written(tmp_path):
    result, _ = built(
        tmp_path, **CHAIN, disorder={"detuning_per_mm": 0.1, "seed": 1, "realisations": 3}
    )

    def light(folder):
        return [float(row["intensity"]) for row in read_rows(tmp_path / folder / "intensities.csv")]

    each = np.array([light(name) for name in result.verdicts])
    assert (
        light("mean") == pytest.approx(each.mean(axis=0), abs=1e-9)
        and np.ptp(each, axis=0).max() > 0.05
    )
    assert json.loads((tmp_path / "summary.json").read_bytes())["means"]["mean"]["arrays"] == [
        *result.verdicts
    ]
    assert [line.partition(":")[0] for line in repr(result).splitlines()] == [
        *result.verdicts,
        "Error budget",
    ]


def test_paths_of_ones_own_need_no_lattice_and_get_no_similarity(command):
    pair = wd.Layout.from_paths({"<in>": ([0, 3000], 0, 0, 1.25), "out": ([0, 3000], 10, 0, 1.25)})
    wd.write_paths(pair, "own.csv")
    Path("d.toml").write_text('[process]\npreset = "fused-silica-633"\n[writer]\ndepth_um = 300\n')
    status, printed, _ = command("build d.toml --layout own.csv -o out")
    assert status == 0 and "Similarity" not in printed and "Error budget" in printed
    assert {"chip.gds", "chip.pgm", "facet.png"} <= {file.name for file in Path("out").iterdir()}
    assert wd.read_layout("out/chip.gds").fingerprint == pair.fingerprint
    last = [row for row in read_rows("out/intensities.csv") if row["launch"] == "<in>"][-1]
    assert float(last["intensity"]) == pytest.approx(
        np.sin(3 * ROUND.coupling_per_mm(10)) ** 2, abs=0.005
    )
    page = Path("out/report.html").read_text(encoding="utf-8").partition("<script>")[0]
    assert "<th>Similarity" not in page and "<in>" not in page

    wd.write_paths(pair.shifted([0, -5]), "own.csv")
    status, _, refusal = command("build d.toml --layout own.csv -o other")
    assert status == 1 and "Nothing was written" in refusal and not Path("other").exists()


def test_paths_that_are_the_designs_lattice_keep_their_similarity(tmp_path):
    own, _ = built(tmp_path / "a", **CHAIN)
    given, _ = built(tmp_path / "b", {"layout": tmp_path / "a/paths.csv"}, **CHAIN)
    assert given.similarity == pytest.approx(own.similarity, abs=1e-9)
    other, said = built(
        tmp_path / "c",
        {"layout": tmp_path / "a/paths.csv"},
        **CHAIN | {"lattice": {"type": "chain", "cells": [11]}},
    )
    assert other.similarity == {} and "no similarity" in said


def test_a_sweep_over_the_power_finds_where_a_pair_traps_its_light():
    """The light crosses over below a nonlinear detuning of 4 C, and most stays above it."""
    design = wd.Design(
        lattice={"type": "chain", "cells": [2]},
        array={"length_mm": 10 * np.pi, "couplings_per_mm": 0.05},
        process={"preset": "fused-silica-633", "kerr_per_mm_per_w": 5e-7},
        launch={"sites": ["A_0"]},
    )
    with warnings.catch_warnings(action="ignore"):
        scan = wd.sweep(design, {"power_w": [0, 2e5, 4e5, 8e5]}, runner=wd.Runner(1))
    m = (5e-7 * np.array([0, 2e5, 4e5, 8e5]) / 0.2) ** 2
    below, above = ellipj(np.pi, m[:3])[1], ellipj(np.pi * m[3] ** 0.5, 1 / m[3])[2]
    assert scan.results["share_at_launch A_0"] == pytest.approx(
        (1 + np.append(below, above)) / 2, abs=1e-3
    )
    assert scan.to_xarray()["launch.power_w"].units == "W" and len(scan.to_pandas()) == 4
    assert scan.plot().get_xlabel() == "launch.power_w" and len(repr(scan)) < 300
    plt.close()
