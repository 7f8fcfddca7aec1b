"""The commented design file that a user starts from."""

import json
from pathlib import Path

from ..errors import InputError, one_of
from ..model.preset_values import PRESETS, preset_defaults
from .atomic import FilePath, write_text

_MEANINGS = {
    "J": 'in 1/T: a number, or text such as "-Jp" or "2*pi/3"',
    "J_prime": "the coupling of step 5",
    "delta": "the on-site potential",
    "switch": "bosonic time reversal below 0, fermionic above",
    "mix": "0 is protocol A and 1 is B; values between can be simulated, but not written",
}
# With periodic signs, three periods of these are longer than the built-in process allows.
_TRACKED = ("chiral", "phs-plus", "phs-minus")

_TEMPLATE = """\
# Build this design with: waveguide-designer build FILE -o out
format = 1
name = "{name}"

[protocol]
preset = "{name}"
{parameters}

[lattice]
cells = [6, 4]
missing = []                # vacancies, for example ["A_3_0"]

[chip]
periods = 3
pitch_um = 30               # distance between neighbouring sites at rest
{signs:<27} # "periodic" repeats one period; "tracked" can be shorter

[process]
# This process is illustrative. Calibrate your own, then use: file = "my-process.toml"
preset = "fused-silica-633" # keys written beside it override it

[launch]
{sites:<27} # one prediction for each

# Uncomment for machine code:
# [writer]
# dialect = "aerotech"
# depth_um = 200            # of the top row
# immersion_index = 1.0
"""


def design_text(preset: str) -> str:
    """A design file for a preset that builds as it is."""
    name = one_of("preset", preset, PRESETS)
    lines = {f"{k} = {json.dumps(v)}": _MEANINGS[k] for k, v in preset_defaults(name).items()}
    if name in PRESETS[:7]:
        lines = {'variant = "left"': 'or "right"'} | lines
    return _TEMPLATE.format(
        name=name,
        parameters="\n".join(f"{line:<27} # {meaning}" for line, meaning in lines.items()),
        signs=f'signs = "{"tracked" if name in _TRACKED else "periodic"}"',
        sites=f"sites = {json.dumps(['A_2_0'] if name == 'anomalous' else ['A_2_0', 'B_4_0'])}",
    )


def new_design(preset: str, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a design file for a preset. A different file at `path` is kept unless `overwrite`."""
    text = design_text(preset)
    if Path(path).is_file() and not overwrite and Path(path).read_bytes() != text.encode():
        raise InputError(f"{path} exists. Choose another name, or replace it with --force.")
    write_text(path, text)
