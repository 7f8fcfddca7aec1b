"""The commented design files that a user starts from.

A template is put together from the pieces of text in this module, or is a whole file in the folder
`experiments`. Each builds as it is. Its values are examples, and come from no measurement.
"""

import json
from pathlib import Path

from ...base.defaults import DEFAULT_PERIODS, DEFAULT_PITCH_UM
from ...errors import InputError, one_of
from ...model.preset_values import PRESETS, preset_defaults
from ..atomic import FilePath, write_text

_MEANINGS = {
    "J": 'in 1/T: a number, or text such as "-Jp" or "2*pi/3"',
    "J_prime": "the coupling of step 5",
    "delta": "the on-site potential",
    "switch": "bosonic time reversal below 0, fermionic above",
    "mix": "0 is protocol A and 1 is B; values between can be simulated, but not written",
}
# With periodic signs, three periods of these are longer than the built-in process allows.
_TRACKED = ("chiral", "phs-plus", "phs-minus")
# The lattice and the launches of the presets that have no variants.
_OTHER_DRIVES = {
    "anomalous": ("cells = [6, 4]", ["A_2_0"]),
    "five-step-square": ('type = "two-site-square"\ncells = [6, 4]', ["A_1_0"]),
    "three-step-honeycomb": ('type = "honeycomb"\ncells = [6, 4]', ["B_1_0"]),
}

_TEMPLATE = """\
# Build this design with: waveguide-designer build FILE -o out
format = 1
name = "{name}"

{model}

[process]
# This process is illustrative. Calibrate your own, then use: file = "my-process.toml"
preset = "{process}" # keys written beside it override it

[launch]
{sites:<27} # one prediction for each

# Uncomment for machine code:
# [writer]
# dialect = "aerotech"      # or "automation1", "newport-xps", "zaber", "pi"
# depth_um = 200            # of the top row
# immersion_index = 1.0
# axis_signs = [1, 1, 1]    # check them with axis-pattern, and add the depth_factor that it shows
"""

_STEPS = """\
[protocol]
preset = "{name}"
{parameters}

[lattice]
{lattice}
missing = []                # vacancies, for example ["A_3_0"]

[chip]
periods = {periods}
pitch_um = {pitch_um:<16g} # distance between neighbouring sites at rest
{signs:<27} # "periodic" repeats one period; "tracked" can be shorter"""

_ARRAY = """\
[lattice]
{lattice}

[array]                     # waveguides that couple all the time
{array}"""

_STRAIGHT = """\
length_mm = 50
# couplings_per_mm = 0.05   # for all bonds, or by bond; the spacing is then solved for
# detunings_per_mm = { A = 0.1 }              # by kind or by site
# gradient_per_mm_per_pitch = [0.02, 0]
# losses_per_mm = { A = 0.01 }
# helix = { radius_um = 8, period_mm = 10 }
# sway = { amplitude_um = 8, period_mm = 10 }

[chip]
pitch_um = 15               # distance between neighbours; remove it if you give couplings_per_mm"""


def _straight(name: str, cells: list[int], launch: str) -> tuple[str, str, str]:
    return f'type = "{name}"\ncells = {cells}', _STRAIGHT, launch


# The [lattice], the [array] and the launch of each.
_ARRAYS = {
    "chain": _straight("chain", [25], "A_12"),
    "diamond-chain": _straight("diamond-chain", [9], "A_4"),
    "square": _straight("square", [11, 11], "A_5_5"),
    "triangular": _straight("triangular", [11, 11], "A_5_5"),
    "honeycomb": _straight("honeycomb", [7, 7], "A_3_3"),
    "kagome": _straight("kagome", [5, 5], "A_2_2"),
    "lieb": _straight("lieb", [5, 5], "B_2_2"),
    "dimerised-chain": (
        'type = "dimerised-chain"\ncells = [10]',
        "length_mm = 60\ncouplings_per_mm = { inner = 0.05, outer = 0.12 }",
        "A_0",
    ),
    "helical-honeycomb": (
        """\
type = "honeycomb"
shape = "triangle"          # or "hexagon", "rhombus", "rectangle"
edge = "zigzag"             # or "armchair"
cells = [9]                 # hexagons along a side""",
        """\
length_mm = 100
couplings_per_mm = 0.08
helix = { radius_um = 10, period_mm = 10, sense = "counterclockwise" } # seen facing the output""",
        "B_5_0",
    ),
    "pump": (
        'type = "dimerised-chain"\ncells = [6]',
        """\
length_mm = 140
# A list holds the values at evenly spaced points along z.
couplings_per_mm.inner = [0.01, 0.15, 0.01, 0.01, 0.01]
couplings_per_mm.outer = [0.01, 0.01, 0.01, 0.15, 0.01]
detunings_per_mm.A = [0.15, 0, -0.15, 0, 0.15]
detunings_per_mm.B = [-0.15, 0, 0.15, 0, -0.15]""",
        "A_2",
    ),
    "network": (
        """\
# Places are in pitches. sites_file and bonds_file read the same from tables.
sites = { in = [0, 0], fork = [1, 0], upper = [1.5, 0.866], lower = [1.5, -0.866] }
bonds = { feed = ["in", "fork"], up = ["fork", "upper"], down = ["fork", "lower"] }""",
        "length_mm = 22.2\ncouplings_per_mm = { feed = 0.1, up = 0.0707, down = 0.0707 }",
        "in",
    ),
}
# Each is a whole file in the folder experiments.
EXPERIMENTS = (
    "floquet-soliton",
    "lossy-chain",
    "kagome-corners",
    "disordered-floquet",
    "fibre-edge",
    "time-reversal",
    "pump-2d",
)
TEST_ARRAYS = "test-arrays"
TEMPLATES = (*PRESETS, *_ARRAYS, *EXPERIMENTS, TEST_ARRAYS)


def design_text(preset: str) -> str:
    """A design file for one of `TEMPLATES` that builds as it is."""
    name = one_of("preset", preset, TEMPLATES)
    if name in (*EXPERIMENTS, TEST_ARRAYS):
        return (Path(__file__).parent / f"experiments/{name}.toml").read_text(encoding="utf-8")
    # An array feels the far gaps and the modes' overlap, which the default process leaves out.
    process = "fused-silica-633-round" if name in _ARRAYS else "fused-silica-633"
    if name in _ARRAYS:
        lattice, array, launch = _ARRAYS[name]
        model, sites = _ARRAY.format(lattice=lattice, array=array), [launch]
    else:
        lines = {f"{k} = {json.dumps(v)}": _MEANINGS[k] for k, v in preset_defaults(name).items()}
        if name not in _OTHER_DRIVES:
            lines = {'variant = "left"': 'or "right"'} | lines
        lattice, sites = _OTHER_DRIVES.get(name, ("cells = [6, 4]", ["A_2_0", "B_4_0"]))
        model = _STEPS.format(
            name=name,
            parameters="\n".join(f"{line:<27} # {meaning}" for line, meaning in lines.items()),
            lattice=lattice,
            periods=DEFAULT_PERIODS,
            pitch_um=DEFAULT_PITCH_UM,
            signs=f'signs = "{"tracked" if name in _TRACKED else "periodic"}"',
        )
    return _TEMPLATE.format(
        name=name, model=model, process=process, sites=f"sites = {json.dumps(sites)}"
    )


def new_design(preset: str, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a commented design file that builds as it is.

    Parameters
    ----------
    preset : str
        A protocol, as for `preset`. Or an array that couples all the time: "chain",
        "dimerised-chain", "diamond-chain", "square", "triangular", "honeycomb", "kagome", "lieb",
        "helical-honeycomb", "pump" or "network". Or an experiment: "floquet-soliton",
        "lossy-chain", "kagome-corners", "disordered-floquet", "fibre-edge",
        "time-reversal" or "pump-2d". Or "test-arrays", a sample that calibrates a glass.
    path : str or Path
    overwrite : bool
        Whether to replace a different file at `path`.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.new_design("helical-honeycomb", "design.toml")
    >>> wd.load_design("design.toml").array.helix.radius_um
    10.0
    """
    text = design_text(preset)
    if Path(path).is_file() and not overwrite and Path(path).read_bytes() != text.encode():
        raise InputError(f"{path} exists. Choose another name, or replace it with overwrite=True.")
    write_text(path, text)
