"""Programs for an XPS, Zaber and PI, played back by imitations of those controllers."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from independent.controllers import exposures_of
from independent.stage import in_glass, surface_mm
from measuring import LAYOUTS, Figure
from playing import TABLES, misses, played_rows

import waveguide_designer as wd

CHIPS = ("fermionic-trs", "helical-honeycomb", "disordered-floquet")
# Spread over each chip. Streaming a whole one to the imitation of PI would take minutes.
WAVEGUIDES = 6
PROCESS = wd.Process.preset("fused-silica-633")
ON_A_TILTED_GLASS = {
    "rotation_deg": 1.5,
    "surface_mm": [(X, Y, surface_mm(X, Y)) for X in (0, 80, 160) for Y in (-1, 6)],
}


def worst_misses(name: str, dialect: str) -> np.ndarray:
    """Across the path in nm, of the speed as a share, and the top acceleration."""
    whole = wd.read_layout(LAYOUTS / f"{name}.gds")
    layout = wd.Layout.from_paths(dict(list(whole.paths())[:: len(whole) // WAVEGUIDES]))
    writer = wd.Writer(dialect=dialect, **ON_A_TILTED_GLASS)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        exposures, acceleration = exposures_of(played_rows(layout, PROCESS, writer, Path(folder)))
    top_um = layout.input_positions_um[:, 1].max()
    found = [
        misses(in_glass(exposure, writer, top_um), layout.path(number))
        for number, exposure in zip(layout.deepest_first, exposures, strict=True)
    ]
    return np.append(np.max(found, axis=0), acceleration)


def playback() -> Iterator[Figure]:
    for dialect in TABLES:
        across_nm, speed, hardest = np.max([worst_misses(n, dialect) for n in CHIPS], axis=0)
        yield Figure(f"{dialect}: the focus across its path", across_nm, "nm", at_most=10)
        yield Figure(f"{dialect}: the speed away from ramps", 100 * speed, "%", at_most=0.1)
        yield Figure(f"{dialect}: acceleration in mm/s²", hardest, at_most=200.2)
