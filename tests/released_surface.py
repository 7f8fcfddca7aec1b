"""What a release promises: its names, signatures, commands, flags and paths.

Run this file with a release installed to record that release in the folder given.
"""

import dataclasses
import inspect
import json
import sys
import typing
from pathlib import Path

import numpy as np
import typer.main
from pydantic import BaseModel

import waveguide_designer as wd
from waveguide_designer.cli.app import app
from waveguide_designer.glass.process import PROCESS_PRESETS

_FOREIGN_BASES = (BaseModel, tuple, ValueError)


def _design(preset, cells=(2, 1), missing=(), **tables):
    protocol = {"preset": preset} if isinstance(preset, str) else preset
    return {"protocol": protocol, "lattice": {"cells": cells, "missing": missing}} | tables


DESIGNS = {
    "fermionic": _design("fermionic-trs", (2, 2), ["C_1_0"], chip={"periods": 1}),
    "chiral-tracked": _design("chiral", chip={"periods": 2, "signs": "tracked"}),
    "phs-minus-800": _design(
        "phs-minus", chip={"periods": 1, "pitch_um": 36}, process={"preset": "fused-silica-800"}
    ),
    "anomalous": _design("anomalous", (2, 2), chip={"periods": 1}),
    "weak-and-idle": _design(
        {
            "steps": [
                {"couplings": {"A_e": 3, "C_e": 0.5}, "potentials": {"A": 1}},
                {"couplings": {"A_ne": -1}, "potentials": {"B": 2}},
            ]
        },
        chip={"periods": 1},
        process={"preset": "fused-silica-633", "bend_shape": "cosine", "min_bend_radius_mm": 120},
    ),
    "sample": _design(
        "bosonic-trs", (1, 1), sample={"calibration": True, "cutback": [1, 2], "inputs": "launch"}
    ),
}
# A release's folder may also hold design files. Each `NAME.design.toml` is built into the folder
# NAME, of which these files are kept. Each `paths/NAME.toml` is only drawn, into `paths/NAME.npz`.
KEPT_FILES = ("chip.gds", "chip.oas", "paths.csv", "intensities.csv", "summary.json")


def parameters_of(function):
    """Name, kind and default of each parameter. A default that is no plain value reads "given"."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "given"

    return [
        [name, parameter.kind.name, default(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def members_of(kind):
    """The public methods of a class with their parameters, and its attributes with None."""
    members = {}
    for name in dir(kind):
        if not name.startswith("_") and not any(hasattr(base, name) for base in _FOREIGN_BASES):
            value = getattr(kind, name)
            members[name] = parameters_of(value) if callable(value) else None
    if dataclasses.is_dataclass(kind):
        members |= {field.name: None for field in dataclasses.fields(kind)}
    if issubclass(kind, BaseModel):
        members |= dict.fromkeys(kind.model_fields)
    return members


def _classes_in(annotation):
    if inspect.isclass(annotation) and annotation.__module__.startswith("waveguide_designer"):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _classes_in(inner)


def reachable_classes():
    """The classes that are public, or that a public function or class hands to its user."""
    found, waiting = {}, [getattr(wd, name) for name in wd.__all__]
    while waiting:
        thing = waiting.pop()
        if inspect.isclass(thing):
            if found.setdefault(thing.__name__, []).count(thing):
                continue
            found[thing.__name__].append(thing)
        for annotation in getattr(thing, "__annotations__", {}).values():
            waiting += _classes_in(annotation)
    return found


def flags_of(command):
    return {
        spelling: parameter.required
        for parameter in command.params
        for spelling in (*parameter.opts, *parameter.secondary_opts)
    }


def surface():
    public = {name: getattr(wd, name) for name in wd.__all__}
    return {
        "calls": {
            name: parameters_of(thing)
            for name, thing in public.items()
            if inspect.isfunction(thing) or dataclasses.is_dataclass(thing)
        },
        "names": sorted(public),
        "classes": {name: members_of(kinds[0]) for name, kinds in reachable_classes().items()},
        "commands": {
            name: flags_of(command)
            for name, command in typer.main.get_command(app).commands.items()
        },
        "processes": {name: wd.Process.preset(name).as_table() for name in PROCESS_PRESETS},
    }


def paths_of(name):
    return wd.make_chip(wd.Design(**DESIGNS[name])).layout


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "surface.json").write_text(json.dumps(surface(), sort_keys=True) + "\n")
    layouts = {name: paths_of(name) for name in DESIGNS}
    np.savez_compressed(
        folder / "paths.npz",
        **{name: layout.points for name, layout in layouts.items()},
        **{f"{name} sites": np.array(layout.sites) for name, layout in layouts.items()},
    )
    for design_file in folder.glob("paths/*.toml"):
        layout = wd.make_chip(wd.load_design(design_file)).layout
        np.savez_compressed(
            design_file.with_suffix(".npz"), sites=np.array(layout.sites), points=layout.points
        )
    for design_file in folder.glob("*.design.toml"):
        built = folder / design_file.name.partition(".")[0]
        wd.build(wd.load_design(design_file), built, pictures=False)
        for file in built.iterdir():
            if file.name not in KEPT_FILES:
                file.unlink()
