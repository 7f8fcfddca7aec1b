"""The layout model against the mode solver and wave optics, on cases that were not fitted."""

import warnings
from collections.abc import Iterator

import numpy as np
from blind_lab import CORES, DRAFT, glass
from glasses import TYPICAL, lost_in_both_models
from measuring import Figure

import waveguide_designer as wd

CURVES = 30
# Below this loss, a ratio would compare little but the error of the grid.
LEAST_LOSS = 0.01
ARRAYS = {
    "chain": ({"type": "chain", "cells": [21]}, {}),
    "honeycomb": ({"type": "honeycomb", "shape": "hexagon", "cells": [3]}, {}),
    "helical honeycomb": (
        {"type": "honeycomb", "shape": "hexagon", "cells": [3]},
        {"helix": {"radius_um": 8, "period_mm": 10}},
    ),
    "Lieb lattice": ({"type": "lieb", "cells": [4, 4]}, {}),
    "kagome": ({"type": "kagome", "cells": [4, 4]}, {}),
    "square": ({"type": "square", "cells": [7, 7]}, {}),
    "honeycomb triangle": ({"type": "honeycomb", "shape": "triangle", "cells": [6]}, {}),
    "oblong square": ({"type": "square", "cells": [8, 5]}, {}),
    "helical square": (
        {"type": "square", "cells": [6, 6]},
        {"helix": {"radius_um": 6, "period_mm": 10}},
    ),
    # The forms of the overlap and of the swing were chosen on arrays above, and not on these.
    "helical kagome": (
        {"type": "kagome", "cells": [5, 3]},
        {"helix": {"radius_um": 7, "period_mm": 8}},
    ),
    "swaying chain": (
        {"type": "chain", "cells": [25]},
        {"sway": {"amplitude_um": 9, "period_mm": 10}},
    ),
    "oblong Lieb lattice": ({"type": "lieb", "cells": [5, 3]}, {}),
    "triangular": ({"type": "triangular", "cells": [6, 6]}, {}),
}


def couplings() -> Iterator[Figure]:
    random = np.random.default_rng(0)
    for name in CORES:
        process = glass(name)
        misses = [
            process.coupling_per_mm(gap, angle) / wd.solve_pair(process, gap, angle).coupling_per_mm
            - 1
            for gap, angle in random.uniform([8, 0], [25, 90], (12, 2)).tolist()
        ]
        yield Figure(f"{name} core: largest miss of a coupling, 8 to 25 µm", max(map(abs, misses)))


def bend_loss() -> Iterator[Figure]:
    """Seeded helices, ellipses and sways of three turns, which ease in and out over one."""
    random, losses = np.random.default_rng(0), []
    processes = [glass(name) for name in CORES]
    for number in range(CURVES):
        radius_um, period_um, tilt = random.uniform([6, 4000, 0], [15, 8000, np.pi])
        turns = np.linspace(0, 3, 181)
        ramp = np.clip(np.minimum(turns, 3 - turns), 0, 1)
        roundness = random.choice([0, 0.5, 1])
        place = np.cos(2 * np.pi * turns) + 1j * roundness * np.sin(2 * np.pi * turns)
        place *= radius_um * ramp**3 * (10 - 15 * ramp + 6 * ramp**2) * np.exp(1j * tilt)
        path = (period_um * turns, place.real, place.imag, 1.25)
        losses.append(lost_in_both_models({"a": path}, processes[number % len(processes)]))
    model, wave = np.array(losses).T
    factors = np.exp(abs(np.log(model / wave)))[wave > LEAST_LOSS]
    yield Figure(f"curves of {CURVES} that lose over {LEAST_LOSS:.0%}", len(factors))
    yield Figure("factor between the losses, median", np.median(factors))
    yield Figure("factor between the losses, worst", factors.max())
    trusted = np.exp(-model) >= 0.9
    misses = abs(np.exp(-model) - np.exp(-wave))
    yield Figure("miss of a transmission of 0.9 or more", misses[trusted].max(), at_most=0.05)
    yield Figure("miss of any transmission", misses.max())


def arrays() -> Iterator[Figure]:
    """60 mm at 15 µm in the typical core, lit on the edge and in the middle."""
    for label, (table, motion) in ARRAYS.items():
        design = wd.Design(
            lattice=table, array={"length_mm": 60} | motion, chip={"pitch_um": 15}, process=TYPICAL
        )
        lattice = design.make_lattice()
        middle = np.hypot(*(lattice.positions - lattice.positions.mean(axis=0)).T).argmin()
        launches = [*{*design.launch_sites(), lattice.sites[middle]}]
        with warnings.catch_warnings(action="ignore", category=wd.DesignWarning):
            layout = wd.make_chip(design).layout
        wave = wd.simulate_wave(layout, TYPICAL, launches, DRAFT, record="final")
        modelled = wd.simulate_layout(layout, TYPICAL, launches, record="final")
        yield Figure(f"{label}: {len(lattice)} sites", wd.similarity(wave, modelled), at_least=0.99)
