"""An interpreter of AeroBasic and AeroScript that knows nothing of how programs were made."""

import csv
import re
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

import numpy as np
from independent.controllers import exposures_of

GLASS_INDEX = 1.457
MODES = {"G71", "G76", "G90", "G108", "G359"}
LANGUAGES = {
    ".pgm": {
        "comment": ";",
        "setup": r"ENABLE X Y Z|PSOCONTROL X RESET|PSOOUTPUT X CONTROL 3 0",
        "dwell": r"G4 P([\d.]+)",
        "shutter": r"PSOCONTROL X (ON|OFF)",
        "loop": r"REPEAT (\d+)",
        "end": "ENDREPEAT",
    },
    ".ascript": {
        "comment": "//",
        "setup": r"Enable\(\[X,Y,Z\]\)|PsoReset\(X\)|var \$scan as integer"
        r"|PsoOutputConfigureOutput\(X, PsoOutputPin\.\w+\)|WaitForMotionDone\(\[X,Y,Z\]\)",
        "dwell": r"Dwell\(([\d.]+)\)",
        "shutter": r"PsoOutput(On|Off)\(X\)",
        "loop": r"for \$scan = 1 to (\d+)",
        "end": "end",
    },
}


@dataclass
class Run:
    """Each exposure holds rows of X, Y, Z and the feed that led there.

    `events` has a letter for each command: m for a blended move, s for one that stops, d for a
    dwell, and ( and ) for the shutter. `burns` are the place and length of dwells in the light.
    """

    exposures: list = field(default_factory=list)
    dark_feeds: set = field(default_factory=set)
    setup: set = field(default_factory=set)
    events: list = field(default_factory=list)
    burns: list = field(default_factory=list)
    lines_by_file: dict = field(default_factory=dict)
    loaded: set = field(default_factory=set)
    sharpest_blend_deg: float = 0.0
    seconds: float = 0.0
    shutter_open: bool | None = None
    place: list | None = None
    heading: np.ndarray | None = None


def interpret(path):
    run = Run()
    _run_file(run, Path(path))
    assert not run.loaded, "a part is left in the controller's memory"
    return run


def play_trajectory(path, samples=4):
    """Join the rows by cubics, as a PVT controller does.

    Returns the rows, and for each opening of the shutter samples of X, Y, Z and the speed.
    """
    with Path(path).open(encoding="utf-8", newline="") as file:
        names = ["time_s", *(f"{a}_mm" for a in "xyz"), *(f"v{a}_mm_per_s" for a in "xyz")]
        rows = np.array(
            [[row[n] for n in (*names, "shutter")] for row in csv.DictReader(file)], float
        )
    return rows, exposures_of(rows, samples)[0]


def surface_mm(X, Y):
    """The tilted glass of all tests with a surface map."""
    return 0.002 + 1e-4 * X - 3e-4 * Y


def in_glass(exposure, writer, top_row_um):
    """Undo the height map, the refraction, the rotation and the origin."""
    X, Y, Z, feed = np.array(exposure).T
    below_mm = writer.origin_mm[2] + (surface_mm(X, Y) if writer.surface_mm else 0) - Z
    cos, sin = np.cos(np.radians(writer.rotation_deg)), np.sin(np.radians(writer.rotation_deg))
    X, Y = X - writer.origin_mm[0], Y - writer.origin_mm[1]
    X, Y, below_mm = np.array([X, Y, below_mm]) * np.array(writer.axis_signs)[:, None]
    factor = writer.depth_factor or GLASS_INDEX / writer.immersion_index
    y = top_row_um + writer.depth_um - 1000 * below_mm * factor
    return np.array([1000 * (cos * X + sin * Y), 1000 * (cos * Y - sin * X), y, feed])


def _run_file(run, path):
    language = LANGUAGES[path.suffix]
    lines = path.read_bytes().decode("ascii").split("\n")
    assert lines.pop() == ""
    run.lines_by_file[path.name] = len(lines)
    codes = [code for line in lines if (code := line.partition(language["comment"])[0].strip())]
    if path.suffix == ".ascript":
        assert (codes.pop(0), codes.pop()) == ("program", "end")
    loops, number = [], 0
    while number < len(codes):
        if loop := re.fullmatch(language["loop"], codes[number]):
            loops.append([number, int(loop[1])])
        elif codes[number] == language["end"]:
            loops[-1][1] -= 1
            number = loops[-1][0] if loops[-1][1] else (loops.pop() and number)
        else:
            _execute(run, codes[number], language, path)
        number += 1
    assert not loops, "a loop has no end"


def _execute(run, code, language, path):
    if move := re.fullmatch(r"(G9 )?G1 X(\S+) Y(\S+) Z(\S+) F(\S+)", code):
        _move(run, [float(word) for word in move.groups()[1:]], stops=bool(move[1]))
    elif dwell := re.fullmatch(language["dwell"], code):
        assert run.heading is None, "a dwell follows a move that does not stop"
        run.seconds += float(dwell[1])
        run.events.append("d")
        if run.shutter_open:
            run.burns.append((run.place, float(dwell[1])))
    elif shutter := re.fullmatch(language["shutter"], code):
        run.shutter_open = shutter[1].upper() == "ON"
        run.events.append("(" if run.shutter_open else ")")
        if run.shutter_open:
            run.exposures.append([run.place])
    elif code in MODES or re.fullmatch(language["setup"], code):
        run.setup.add(code)
    else:
        assert path.suffix == ".pgm", f"unknown command {code!r}"
        _manage_programs(run, code, path.parent)


def _move(run, target, stops):
    assert run.shutter_open is not None, "a move before the shutter's state is known"
    assert run.setup >= MODES, "a move before the modes are set"
    heading = None
    if run.place:
        step = np.subtract(target, run.place)[:3]
        length = np.linalg.norm(step)
        run.seconds += length / target[3]
        heading = step / length if length else run.heading
        if run.heading is not None:
            turn = np.degrees(np.arccos(min(heading @ run.heading, 1)))
            run.sharpest_blend_deg = max(run.sharpest_blend_deg, turn)
    run.place, run.heading = target, None if stops else heading
    run.events.append("s" if stops else "m")
    run.exposures[-1].append(target) if run.shutter_open else run.dark_feeds.add(target[3])


def _manage_programs(run, code, folder):
    if call := re.fullmatch(r'FARCALL "(.+)"', code):
        assert call[1] in run.loaded, "a call of a program that is not loaded"
        return _run_file(run, folder / call[1])
    assert not run.shutter_open, "loading takes time, and would burn the glass"
    if load := re.fullmatch(r'PROGRAM \d+ LOAD "(.+)"', code):
        return run.loaded.add(PureWindowsPath(load[1]).name)
    if removal := re.fullmatch(r'REMOVEPROGRAM "(.+)"', code):
        return run.loaded.remove(removal[1])
    idle = r"PROGRAM \d+ STOP|WAIT \(TASKSTATUS\(\d+, DATAITEM_TaskState\) == TASKSTATE_Idle\) -1"
    assert re.fullmatch(idle, code), f"unknown command {code!r}"
    return None
