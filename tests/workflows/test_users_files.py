"""No command replaces or deletes a file that is not its own unchanged output."""

import json
import shutil
from pathlib import Path

import pytest
from cases import ROOT
from hypothesis import given, strategies as st

import waveguide_designer as wd
from waveguide_designer.formats.ledger import LEDGER, results_folder

pytestmark = pytest.mark.filterwarnings("ignore:.*(illustrative|`tune)")
NETWORK = '[lattice]\nbonds_file = "{}"\n[array]\nlength_mm = {}\n'
BONDS = "source,target,coupling_per_mm\na,b,0.05\nb,c,0.06\n"
DESIGN = '[protocol]\npreset = "fermionic-trs"\n[lattice]\ncells = [1, 1]\n[chip]\nperiods = {}\n'
STORED = ROOT / "tests/released/format-1"
COMMANDS = [
    "build d.toml --no-pictures --waveguide-files -o out",
    "check d.toml --picture-format svg -o out",
    "simulate d.toml -o out",
    "analyze chain.toml -o out",
    "tolerance d.toml --samples 2 --workers 1 -o out",
    "sweep d.toml --set J=1,2 --model ideal --workers 1 -o out",
    "compare d.toml powers.csv --launch A_0_0 -o out",
    "axis-pattern d.toml -o out",
    "calibration-chip d.toml -o out",
    "schema -o out/schema.json",
    "new chiral -o out/design.toml",
]


def snapshot(folder="out"):
    files = (file for file in Path(folder).rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


@pytest.fixture
def run(command):
    Path("d.toml").write_text(DESIGN.format(1) + "[writer]\n")
    Path("other.toml").write_text(DESIGN.format(2))
    Path("powers.csv").write_text("site,intensity\nA_0_0,3\nB_0_0,1\nC_0_0,0\nD_0_0,0\n")
    wd.new_design("dimerised-chain", "chain.toml")
    return command


@pytest.mark.slow
@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.split()[0])
def test_a_command_keeps_files_that_are_named_like_its_results(line, run):
    assert run(line)[0] == 0
    names = [name for name in snapshot() if name != LEDGER and "journal" not in name]
    shutil.rmtree("out")
    for name in names:
        Path("out", name).parent.mkdir(exist_ok=True, parents=True)
        Path("out", name).write_text(json.dumps({"files": names}))
    before = snapshot()
    status, _, error = run(line)
    assert status == 2 and any(name in error for name in names)
    assert {name: data for name, data in snapshot().items() if "journal" not in name} == before


@pytest.mark.parametrize("name", ["tune d.toml", "optimize d.toml", "schema"])
def test_a_named_result_is_refused_before_the_work(name, run):
    before = snapshot(".")
    assert run(f"{name} -o d.toml")[0] == run(f"{name} -o other.toml")[0] == 2
    assert snapshot(".") == before


NAMES = st.sampled_from(["a.csv", "b.png", "b.pdf", "summary.json", "sub/c.csv", "sub/d.csv"])
JOBS = st.tuples(
    st.sampled_from(["build", "analyze", "simulate", "compare"]),
    st.sampled_from(["one", "two"]),
    st.sets(NAMES, min_size=1, max_size=3),
)


@pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
@given(st.lists(st.one_of(NAMES, JOBS, JOBS), min_size=5, max_size=12))
def test_any_history_keeps_users_files_and_the_results_of_one_design(tmp_path_factory, history):
    folder, users = tmp_path_factory.mktemp("out"), {}
    for number, step in enumerate(history):
        if isinstance(step, str):
            users[step] = json.dumps({"files": ["a.csv", "b.png"], "saved": number}).encode()
            (folder / step).parent.mkdir(exist_ok=True)
            (folder / step).write_bytes(users[step])
            continue
        (job, design, names), before = step, snapshot(folder)
        try:
            with results_folder(folder, job, design) as staging:
                (staging / "sub").mkdir()
                for name in names:
                    (staging / name).write_text(f"{design} {number}")
        except wd.InputError:
            assert snapshot(folder) == before
            continue
        after = snapshot(folder)
        assert users.items() <= after.items()
        assert all(after[name] == f"{design} {number}".encode() for name in names)
        assert all(after[n].startswith(design.encode()) for n in after.keys() - {*users, LEDGER})


def test_an_input_is_kept_even_if_it_is_our_own_output(run):
    Path("couplings.csv").write_text(BONDS)
    Path("n.toml").write_text(NETWORK.format("couplings.csv", 30))
    with pytest.raises(wd.InputError, match=r"couplings\.csv is an input of this run"):
        wd.build("n.toml", ".", pictures=False, verify=False)
    assert Path("couplings.csv").read_text() == BONDS and not Path("chip.gds").exists()
    assert run("compare d.toml powers.csv --launch A_0_0 -o out")[0] == 0
    status, _, error = run("compare d.toml out/measured.csv --launch B_0_0 -o out")
    assert status == 2 and "is an input" in error


def test_a_new_build_clears_out_the_last_design_and_nothing_else(run):
    for line in ("build d.toml --no-pictures --waveguide-files", "check d.toml"):
        assert run(f"{line} -o out")[0] == 0
    assert "build this design there first" in run("check other.toml -o out")[2]
    Path("out/notes.txt").write_text("mine")
    Path("out/chip.pgm").write_text("my own shutter lines")
    status, _, warned = run("build other.toml --no-pictures -o out")
    assert status == 0 and "results of check" in warned and "chip.pgm in out must stay" in warned
    listed = json.loads(Path("out/summary.json").read_bytes())["files"]
    assert {file.name for file in Path("out").iterdir()} == {*listed, "notes.txt", "chip.pgm"}


def test_a_build_of_the_release_is_set_aside_whole(run):
    shutil.copytree(STORED / "helical", "out")
    before = snapshot()
    status, _, warned = run("build other.toml --no-pictures -o out")
    assert status == 0 and "earlier-build-1" in warned
    assert snapshot("out/earlier-build-1") == before and wd.read_layout("out/chip.gds").periods == 2
