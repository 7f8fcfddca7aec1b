"""An interpreter of Aerotech programs that knows nothing of how they were made."""

from dataclasses import dataclass, field

import numpy as np

SETUP = {
    "ENABLE X Y Z",
    "G71",
    "G76",
    "G90",
    "G108",
    "PSOCONTROL X RESET",
    "PSOOUTPUT X CONTROL 3 0",
}


@dataclass
class Run:
    """Each exposure holds rows of X, Y, Z and the feed that led there."""

    exposures: list = field(default_factory=list)
    dark_feeds: set = field(default_factory=set)
    setup: set = field(default_factory=set)
    seconds: float = 0.0
    shutter_open: bool | None = None


def interpret(text):
    run, place = Run(), None
    for line in text.split("\n"):
        code = line.partition(";")[0].strip()
        if code.startswith("G1 "):
            assert run.shutter_open is not None, "a move before the shutter's state is known"
            words = {word[0]: float(word[1:]) for word in code.split()[1:]}
            target = [words[axis] for axis in "XYZF"]
            if place:
                run.seconds += np.linalg.norm(np.subtract(target, place)[:3]) / words["F"]
            place = target
            run.exposures[-1].append(place) if run.shutter_open else run.dark_feeds.add(words["F"])
        elif code.startswith("G4 P"):
            assert not run.shutter_open, "a pause with the shutter open burns the glass"
            run.seconds += float(code[4:])
        elif code in ("PSOCONTROL X ON", "PSOCONTROL X OFF"):
            run.shutter_open = code.endswith("ON")
            if run.shutter_open:
                run.exposures.append([place])
        elif code:
            assert code in SETUP, f"unknown command {code!r}"
            run.setup.add(code)
    return run
