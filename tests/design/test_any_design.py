"""Design files for any lattice: templates, networks from tables, the schema, and the commands."""

import json
import tomllib

import jsonschema
import numpy as np
import pytest
from cases import ROOT

import waveguide_designer as wd
from waveguide_designer.formats.designs.design_file import write_design
from waveguide_designer.formats.designs.schema import design_schema
from waveguide_designer.formats.designs.template import TEMPLATES, design_text

OWN_CELL = """
[lattice]
vectors = [[1.7320508, 0], [0.8660254, 1.5]]
sites = { A = [0, 0], B = [0, 1] }
bonds = { up = ["A", "B", [0, 0]], left = ["A", "B", [0, -1]], right = ["A", "B", [1, -1]] }
cells = [4, 3]
[[protocol.steps]]
couplings = { up = 4.2 }
potentials = { A = 1, B = -1 }
duration = 2
[[protocol.steps]]
couplings = { left = "Jp" }
[[symmetries]]
name = "sublattice"
relation = "particle-hole"
matrix = [[1, 0], [0, -1]]
"""
NETWORK = """
[lattice]
sites_file = "sites.csv"
bonds_file = "bonds.csv"
[array]
length_mm = 10
detunings_per_mm = { "=out" = 0 }
[chip]
pitch_um = 15
"""
SITES = "site,x_um,y_um,detuning_per_mm\n001,0,0,\n<b>,15,0,0.2\n=out,30,0,0.3\n"
BONDS = "source,target,coupling_per_mm\n001,<b>,0.1\n<b>,=out,0.05\n"


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(json.dumps(design_schema()))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def load(folder, text, **tables):
    for name, content in tables.items():
        (folder / f"{name}.csv").write_text(content, encoding="utf-8")
    (folder / "design.toml").write_text(text, encoding="utf-8")
    return wd.load_design(folder / "design.toml")


@pytest.mark.parametrize("name", [*TEMPLATES, "own"])
def test_designs_fit_the_schema_and_are_the_same_when_written_out(name, tmp_path, validator):
    text = OWN_CELL if name == "own" else design_text(name)
    design = load(tmp_path, text)
    write_design(design, tmp_path / "again.toml")
    again = wd.load_design(tmp_path / "again.toml")
    for table in (tomllib.loads(text), design.resolved()):
        validator.validate(table)
    assert again == design and again.make_lattice() == design.make_lattice()


def test_the_schema_takes_the_shipped_designs(validator):
    for file in [*ROOT.glob("layouts/*.toml"), *ROOT.glob("examples/*.toml")]:
        validator.validate(tomllib.loads(file.read_text(encoding="utf-8")))
    validator.validate(tomllib.loads(NETWORK))


@pytest.mark.parametrize(
    "table",
    [
        {"chip": {"pich_um": 3}},
        {"chip": {"pitch_um": -3}},
        {"chip": {"periods": 1.5}},
        {"lattice": {"type": "hexagonal"}},
        {"process": {"index": 0}},
        {"protocol": {"preset": "chiral", "J": [1]}},
        {"array": {"length_mm": 3}},
    ],
)
def test_the_schema_refuses_what_loading_refuses(table, validator):
    table = {"protocol": {"preset": "chiral"}} | table
    assert not validator.is_valid(table)
    with pytest.raises(wd.InputError):
        wd.Design.from_table(table)


def test_a_site_without_a_bond_draws_a_warning(tmp_path):
    with pytest.warns(wd.DesignWarning, match="no bond joins 'Total sum'"):
        load(tmp_path, NETWORK, sites=SITES + "Total\xa0sum,45,0,0.5\n", bonds=BONDS)


def test_a_network_from_tables_keeps_its_names_as_text(tmp_path):
    design = load(tmp_path, NETWORK, sites=SITES, bonds=BONDS)
    array = design.make_array()
    assert array.lattice.sites == ("001", "<b>", "=out") and design.launch_sites() == ["001"]
    assert array.lattice.positions[:, 0].tolist() == [0, 1, 2]
    assert array.couplings_at(0).tolist() == [[0.1, 0.05]]
    assert array.detunings_at(0).tolist() == [[0, 0.2, 0]]


@pytest.mark.parametrize(
    ("sites", "bonds", "message"),
    [
        (SITES + "<B>,9,9,\n", BONDS, "sites.csv: row 5: site '<B>' is also in row 3"),
        (SITES, BONDS + "<b>,001,1\n", "bonds.csv: row 4: bond '<b>-001' is also in row 2"),
        (SITES, BONDS + "001,zz,1\n", "bonds.csv: row 4: unknown site 'zz'"),
        (SITES + "twin,15,0,\n", BONDS + "twin,001,1\n", "'<b>' at .* 'twin' at .* coincide"),
        ("site,detuning_per_mm\n001,1\n", BONDS, "no places"),
    ],
)
def test_bad_network_tables_are_explained(sites, bonds, message, tmp_path):
    with pytest.raises(wd.InputError, match=message):
        load(tmp_path, NETWORK, sites=sites, bonds=bonds)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"lattice": {"type": "kagome"}}, 'needs lattice.type = "honeycomb"'),
        ({"lattice": {"cells": [3]}}, "lattice.cells is"),
        ({"lattice": {"edge": "armchair"}}, "needs a shape"),
        ({"lattice": {"shape": "hexagon", "cells": [3, 2]}}, "hexagon cannot have"),
        ({"lattice": {"outline": [[0, 0], [5, 5], [5, 0], [0, 5]]}}, "sides do not cross"),
        ({"lattice": {"type": "honeycomb", "bonds": {"a": [1, 2]}}}, "both a type and"),
        ({"protocol": {"steps": [{"couplings": {"up": 1}}]}}, "protocol: step 1: unknown coupling"),
        ({"protocol": {"steps": [{"duration": 0}]}}, r"protocol.steps\[1\].duration"),
        ({"protocol": None}, "protocol is missing"),
    ],
)
def test_bad_lattice_tables_are_explained(tables, message):
    with pytest.raises(wd.InputError, match=message):
        wd.Design(**{"protocol": {"preset": "three-step-honeycomb"}} | tables)


@pytest.mark.parametrize("name", ["anomalous", "five-step-square", "three-step-honeycomb"])
def test_a_protocol_written_out_keeps_its_cell_and_kinds(name):
    design = wd.Design(protocol={"preset": name})
    written = wd.Design.from_table(design.with_protocol(design.make_protocol()).as_table())
    assert written.make_protocol() == design.make_protocol()
    assert written.make_lattice() == design.make_lattice()


def test_analyze_finds_the_nearest_design_with_a_symmetry_of_ones_own(tmp_path):
    design = load(tmp_path, OWN_CELL)
    analysis, _ = wd.analyze_design(design, tmp_path, chip=False, nearest="sublattice")
    nearest = wd.load_design(tmp_path / "nearest.toml")
    assert analysis.symmetries == [] and (tmp_path / "ribbons.png").exists()
    assert wd.find_symmetries(nearest.make_protocol(), nearest.make_symmetries()) == ["sublattice"]
    assert nearest.make_protocol().durations == pytest.approx([2 / 3, 1 / 3])


def test_the_commands_run_on_a_chain(command, tmp_path):
    for line in (
        "new dimerised-chain -o d.toml",
        "analyze d.toml -o a",
        "simulate d.toml --model layout -o s",
        "sweep d.toml --set couplings_per_mm.inner=0.05,0.2 --measure invariants --workers 1 -o w",
    ):
        assert command(line.split())[0] == 0, line
    assert len(json.loads((tmp_path / "a/analysis.json").read_bytes())["end_states"]) == 2
    assert json.loads((tmp_path / "s/simulation.json").read_bytes())["similarity"]["A_0"] > 0.99
    assert "zak_phase at 0" in (tmp_path / "w/sweep.csv").read_text(encoding="utf-8")


def test_a_sweep_of_the_length_gives_the_light_at_each_site():
    design = wd.Design(
        lattice={"type": "chain", "cells": 2},
        array={"length_mm": 1, "couplings_per_mm": 0.1},
        launch={"sites": ["A_0"]},
    )
    lengths = np.array([3.0, 8, 15])
    scan = wd.sweep(design, {"length_mm": lengths}, "output", model="ideal", runner=wd.Runner(1))
    assert scan.results["A_0 to A_1"] == pytest.approx(np.sin(0.1 * lengths) ** 2)


def test_a_helix_with_solved_spacings_has_the_phases_of_its_real_bonds():
    design = wd.Design(
        lattice={"type": "honeycomb", "cells": [3, 3]},
        array={
            "length_mm": 30,
            "couplings_per_mm": 0.05,
            "helix": {"radius_um": 8, "period_mm": 10},
        },
    )
    drawn = wd.simulate_layout(wd.make_chip(design).layout, design.process, design.launch_sites())
    assert wd.similarity(design.simulate_ideal(), drawn) > 0.995


def test_numpy_values_count_as_plain_ones():
    def design(count, rates, vectors):
        cell = {"vectors": vectors, "sites": {"A": (0, 0)}, "bonds": {"b": ("A", "A", count // 5)}}
        return wd.Design(
            lattice=cell | {"cells": count},
            array={"length_mm": count, "couplings_per_mm": {"b": rates}},
        ).resolved()

    plain = design(5, [0.0, 0.5], [[1, 0]])
    assert json.dumps(design(np.int64(5), np.array([0, 0.5]), np.eye(2)[:1])) == json.dumps(plain)
