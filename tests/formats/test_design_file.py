import re
import warnings

import pytest
from cases import PLAIN, ROOT, SMALL_DESIGN

import waveguide_designer as wd

PRESET = '[protocol]\npreset = "chiral"\n'


def load(tmp_path, content):
    (tmp_path / "d.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return wd.load_design(tmp_path / "d.toml")


def test_defaults(tmp_path):
    design = load(tmp_path, PRESET)
    assert design.make_lattice() == wd.Lattice(6, 4)
    assert design.launch_sites() == ["A_2_0", "B_4_0"]
    assert design.process == wd.Process.preset("fused-silica-633")
    assert design.resolved()["protocol"] == {
        "preset": "chiral",
        "variant": "left",
        "J": "2pi",
        "delta": 9,
    }


def test_a_stored_format_1_design_keeps_its_meaning():
    design = wd.load_design(ROOT / "tests/formats/format-1/design.toml")
    assert design.make_protocol() == wd.Protocol(
        [wd.Step({"A_ne": "Jp", "B_se": -2}, {"A": 3}), wd.Step({"A_e": 1.5})]
    )
    assert design.process.replace(name="custom", core=None, corrections=None) == PLAIN.replace(
        min_gap_um=9
    )
    assert design.process.corrections.shift_linear == -0.05
    assert design.writer.surface_mm == ((0, -2, 0), (60, -2, 0.004), (0, 9, -0.001))
    assert [array.title for array in design.arrays().values()] == [
        "pitch_um=30 periods=1",
        "pitch_um=30 periods=2",
    ]
    assert wd.Design(**design.resolved()).resolved() == design.resolved()
    assert wd.read_layout(ROOT / "tests/formats/format-1/chip.gds").path(
        "b"
    ).speed_mm_per_s.tolist() == [1, 1, 1.5]
    assert wd.read_registration(ROOT / "tests/formats/format-1/registration.json").mirrored


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
def test_encodings_and_windows_line_ends(encoding, tmp_path):
    text = f'name = "Größe"\n{SMALL_DESIGN}'
    assert load(tmp_path, text.replace("\n", "\r\n").encode(encoding)) == load(tmp_path, text)


def test_choices_may_have_any_letter_case(tmp_path):
    text = (
        f'{PRESET}[chip]\nsigns = "tracked"\n[process]\npreset = "fused-silica-800"\n'
        'bend_shape = "arc"\n[writer]\ndialect = "aerotech"\n[sample]\ninputs = "launch"\n'
        '[wave]\naccuracy = "fine"'
    )
    assert load(tmp_path, re.sub('".*"', lambda word: word[0].upper(), text)) == load(
        tmp_path, text
    )


def test_overriding_the_laws_drops_the_corrections(tmp_path):
    assert load(
        tmp_path, f'{PRESET}[process]\npreset = "Fused-Silica-633"\nmin_gap_um = 9'
    ).process.corrections
    assert not wd.Process.preset("fused-silica-633", coupling=PLAIN.coupling).corrections


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("name = 'x'", "protocol is missing"),
        ("format = 2\n[future]", "format is 2"),
        ("[protocol\n", r"not valid TOML.*line 1"),
        ("[protocol]", "either a preset"),
        ('[protocol]\npreset = "chrial"', "protocol.preset: .*Did you mean 'chiral'"),
        (PRESET + "detla = 1", "'protocol.detla'. Did you mean 'delta'"),
        (PRESET + "J = nan", "protocol: J is nan"),
        (PRESET + "mix = 1", "chiral takes no 'mix'"),
        (PRESET + "[latice]", "Did you mean 'lattice'"),
        (PRESET + "[lattice]\ncells = [0, 4]", r"lattice.cells\[1\] is 0"),
        (PRESET + "[lattice]\ncells = [3]", "lattice.cells"),
        (PRESET + "[lattice]\ncells = [100000, 100000]", "limit is 1,000,000"),
        (PRESET + "[lattice]\nmissing = ['A_6_0']", "lattice: site A_6_0 is off the lattice"),
        (PRESET + "[launch]\nsites = ['E_0_0']", "launch.sites: 'E_0_0' is not a site"),
        (PRESET + "[chip]\npitch = 3", "Did you mean 'pitch_um'"),
        (PRESET + "[chip]\npitch_um = inf", "chip.pitch_um is inf"),
        (PRESET + "[chip]\nperiods = true", "chip.periods: true is no number"),
        (PRESET + "[chip]\nsigns = 'traced'", "Did you mean 'tracked'"),
        (PRESET + "[process]\nindex = 1.5", "process.wavelength_um is missing.*preset"),
        (PRESET + "[process]\nprest = 'x'", "Did you mean 'preset'"),
        (PRESET + "[process]\nfile = 'd.toml'", "in a circle"),
        (PRESET + "[process]\nfile = 'none.toml'", "none.toml: there is no such file"),
        (
            PRESET + "[process]\npreset = 'fused-silica-633'\ncore = {index_contast = 1}",
            "Did you mean 'index_contrast'",
        ),
        (
            PRESET + "[process]\npreset = 'fused-silica-633'\nspeed_range_mm_per_s = [2, 1]",
            "slowest, fastest",
        ),
        (PRESET + "[sample]\nseries = {detla = [1]}", "sample: .*Did you mean 'delta'"),
        (PRESET + "[sample]\nseries = {index = [1.5]}", "one process"),
        ("[[protocol.steps]]\ncouplings = {A_nw = 1}", "step 1: unknown coupling 'A_nw'"),
        (
            "[[protocol.steps]]\ncoupling = {A_e = 1}",
            r"steps\[1\].coupling'. Did you mean 'couplings'",
        ),
    ],
)
def test_bad_designs_name_the_file_the_place_and_a_way_out(text, message, tmp_path):
    with pytest.raises(wd.InputError, match=f"d.toml: .*{message}"):
        load(tmp_path, text)


def test_a_whole_process_beside_a_file_draws_a_warning_and_a_single_key_none(tmp_path, tuned):
    wd.write_process(tuned, tmp_path / "p.toml")
    whole = (tmp_path / "p.toml").read_text("utf-8").split("[process]\n")[1]
    with pytest.warns(wd.DesignWarning, match="p.toml, but also holds a whole process"):
        load(tmp_path, f"{PRESET}[process]\nfile = 'p.toml'\n{whole}")
    with warnings.catch_warnings(action="error"):
        design = load(tmp_path, PRESET + "[process]\nfile = 'p.toml'\nmax_length_mm = 99")
    assert design.process.max_length_mm == 99


def test_a_process_file_keeps_every_value(tmp_path, tuned):
    wd.write_process(tuned, tmp_path / "p.toml", "two\nlines\x00")
    assert wd.load_process(tmp_path / "p.toml") == tuned


def test_a_key_in_the_wrong_table_is_sent_to_its_own(tmp_path):
    with pytest.raises(wd.InputError, match=r"'chip.bracket'. It belongs under \[sample\]"):
        load(tmp_path, PRESET + "[chip]\nbracket = 5\n")
