"""How long a chip takes to write, and what would shorten that."""

from collections.abc import Iterator

import numpy as np

from ...design.assembly import Chip
from ...glass.process import Process
from ...layout.layout import Layout
from ...layout.strokes import strokes
from ...layout.writer import Writer

# A run that fits into a morning needs no advice.
_LONG_S = 4 * 3600
# A part of the time is named if it is at least this share of it.
_WORTH_NAMING = 0.05


def writing_time_s(layout: Layout, process: Process, writer: Writer) -> float:
    """How long the stage's program runs from its first stroke on.

    Parameters
    ----------
    layout, process, writer
        As for `write_machine_code`.

    Returns
    -------
    float
        Seconds of travel, writing and dwells. Acceleration and loading are left out.
    """
    return sum(stroke_times_s(layout, process, writer))


def stroke_times_s(layout: Layout, process: Process, writer: Writer) -> Iterator[float]:
    """The time for each stroke, with all its scans and the travels to them."""
    place = None
    for stroke in strokes(layout, process, writer):
        positions, feeds = stroke.moves[:3], stroke.moves[3]
        first, last = positions[:, 0], positions[:, -1]
        travel_mm = (stroke.scans - 1) * np.linalg.norm(first - last)
        travel_mm += 0 if place is None else np.linalg.norm(first - place)
        open_dwells = 2 - stroke.starts_inside - stroke.ends_inside
        scan_s = np.linalg.norm(np.diff(positions), axis=0) @ (1 / feeds[1:])
        scan_s += 2 * writer.pause_s + open_dwells * writer.shutter_pause_s
        yield float(travel_mm / feeds[0] + stroke.scans * scan_s)
        place = last


def duration_text(seconds: float) -> str:
    """A time as a person would say it: "45 s", "12 min", "3.2 h" or "23 h"."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.{1 if seconds < 9.95 * 3600 else 0}f} h"


def writing_time_of(chip: Chip, seconds: float) -> str:
    """`described_writing_time` for a chip that takes this long."""
    design = chip.design
    # An [array] couples wherever it runs, so its unlit waveguides never have leads.
    full_leads = bool(design.sample and design.protocol and design.sample.inputs != "launch")
    return described_writing_time(seconds, chip.layout, design.writer, full_leads=full_leads)


def described_writing_time(
    seconds: float, layout: Layout, writer: Writer | None, *, full_leads: bool = False
) -> str:
    """The writing time, and for a long one what would shorten it.

    `full_leads` is whether every waveguide of a sample has a lead from the input facet.
    """
    text = f"about {duration_text(seconds)}"
    if seconds < _LONG_S:
        return text
    writer, z_um = writer or Writer(), layout.points[0]
    length_mm = float((z_um[layout.offsets[1:] - 1] - z_um[layout.offsets[:-1]]).sum()) / 1000
    travel_s = writer.scans * length_mm / writer.travel_speed_mm_per_s
    pauses_s = writer.scans * len(layout) * 2 * writer.pause_s
    ways = [f"write fewer or shorter waveguides (now {len(layout):,}, {length_mm / 1000:.3g} m)"]
    if writer.scans > 1:
        ways.append(f"lower writer.scans (now {writer.scans})")
    if full_leads:
        ways.append('leave out the leads of unlit waveguides with sample.inputs = "launch"')
    if travel_s > _WORTH_NAMING * seconds:
        ways.append(f"raise writer.travel_speed_mm_per_s (travel takes {duration_text(travel_s)})")
    if pauses_s > _WORTH_NAMING * seconds:
        ways.append(f"lower writer.pause_s (pauses take {duration_text(pauses_s)})")
    return f"{text}. To shorten it: {'; '.join(ways)}; or calibrate a process at a higher speed"
