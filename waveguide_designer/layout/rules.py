"""Design rules: everything that must hold before a layout is written."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..errors import FabricationError, warn
from ..glass.process import Process
from .geometry import closest_approaches, tightest_bend
from .in_glass import as_written
from .layout import SPEED_DIGITS, Layout, Waveguide
from .order import writing_order
from .strokes import without_short_moves
from .writer import Substrate, Writer

# Limits may be met exactly, so they get the room of floating-point rounding and no more.
_ROUNDING = 1e-9
# The controller reads ahead, so its rate is that of this many moves in a row.
_LOOK_AHEAD = 8
# Joining moves may take a path this far from where it was drawn.
_JOINED_UM = 0.005
_WAYS_OUT = {
    "clearance": "Widen chip.pitch_um.",
    "bend radius": "Draw longer bends.",
    "speed range": "Widen process.speed_range_mm_per_s.",
    "length": "Use fewer periods or a longer glass.",
    "order of writing": "Elsewhere the second lies over the first, directly or through "
    "others, so the beam would pass through a written waveguide. Keep one of them the deeper.",
    "substrate": "Use a larger substrate or fewer arrays.",
    "depth range": "Change writer.depth_um, or use fewer rows.",
    "shortest move": "Moves that are shorter than writer.cycle_s cannot be joined here without "
    "changing the path. Write more slowly, or draw longer segments.",
    "command rate": "Draw fewer points, or write more slowly.",
}


@dataclass(frozen=True)
class Violation:
    """One broken rule, at its worst point.

    Attributes
    ----------
    rule : str
        Such as "clearance" or "bend radius".
    waveguides : tuple of str
        The one or two that break it.
    z_um : float
        Where along the chip.
    value, limit : float
        What was drawn, and what is allowed.
    unit : str
        Of both.
    """

    rule: str
    waveguides: tuple[str, ...]
    z_um: float
    value: float
    limit: float
    unit: str

    def __str__(self) -> str:
        return (
            f"{self.rule}: {' and '.join(self.waveguides)} at z = {self.z_um / 1000:.3f} mm: "
            f"{self.value:.6g} {self.unit}, but the limit is {self.limit:.6g} {self.unit}"
        )


@dataclass(frozen=True)
class RuleCheck:
    """What `check_layout` found.

    Attributes
    ----------
    rules : tuple of str
        The rules that were checked.
    violations : tuple of Violation
        Empty if the chip can be written.
    length_mm, min_gap_um, min_bend_radius_mm : float
        The layout's own. Without a pair or a bend, the last two are infinite.
    """

    rules: tuple[str, ...]
    violations: tuple[Violation, ...]
    length_mm: float
    min_gap_um: float
    min_bend_radius_mm: float


def check_layout(
    layout: Layout,
    process: Process,
    writer: Writer | None = None,
    substrate: Substrate | None = None,
) -> RuleCheck:
    """Check a layout against the design rules.

    Parameters
    ----------
    layout : Layout
        The paths.
    process : Process
        It limits the clearance, the bend radius, the length and the writing speed.
    writer : Writer, optional
        It limits the depth, the time of a move and the rate of commands.
    substrate : Substrate, optional
        The glass that everything must lie in.

    Returns
    -------
    RuleCheck

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> pair = wd.Layout.from_paths({"a": ([0, 5000], 0, 0, 1.25), "b": ([0, 5000], 6, 0, 1.25)})
    >>> (broken,) = wd.check_layout(pair, wd.load_process("fused-silica-633")).violations
    >>> broken.rule, broken.value, broken.limit
    ('clearance', 6.0, 8.0)
    """
    written = as_written(layout, process)
    approaches = closest_approaches(written, process.min_gap_um)
    bends = [tightest_bend(path, process) for _, path in written.paths()]
    violations = [
        Violation("clearance", (layout.sites[a], layout.sites[b]), z, gap, process.min_gap_um, "µm")
        for gap, a, b, z in sorted(approaches)
        if gap < process.min_gap_um - _ROUNDING
    ]
    violations += [
        Violation("bend radius", (site,), z, radius, process.min_bend_radius_mm, "mm")
        for site, (radius, z) in zip(layout.sites, bends, strict=True)
        if radius < process.min_bend_radius_mm - _ROUNDING
    ]
    last = int(layout.points[0, layout.offsets[1:] - 1].argmax())
    end = np.array(layout.period_bounds_um[-1:]), np.array([layout.length_mm])
    violations += _outside("length", layout.sites[last], *end, 0, process.max_length_mm, "mm")
    # Files hold speeds to a few digits, so a speed at a limit may be stored just beyond it.
    slowest, fastest = process.speed_range_mm_per_s
    slowest = min(slowest, round(slowest, SPEED_DIGITS))
    fastest = max(fastest, round(fastest, SPEED_DIGITS))
    for site, path in layout.paths():
        speeds = path.z_um[1:], path.speed_mm_per_s[1:]
        violations += _outside("speed range", site, *speeds, slowest, fastest, "mm/s")
    violations += [
        Violation("order of writing", (layout.sites[a], layout.sites[b]), z, up, 0, "µm above")
        for a, b, z, up in writing_order(layout).conflicts
    ]
    rules = ["clearance", "bend radius", "length", "speed range", "order of writing"]
    if substrate:
        rules.append("substrate")
        violations += _substrate_violations(layout, substrate, writer)
    if writer:
        rules += ["depth range", "shortest move", "command rate"]
        violations += _writer_violations(layout, writer)
    smallest_gap = min((approach.gap_um for approach in approaches), default=np.inf)
    return RuleCheck(tuple(rules), tuple(violations), layout.length_mm, smallest_gap, min(bends)[0])


def refuse_violations(check: RuleCheck, *, routed: bool = False) -> None:
    """Raise a FabricationError that names the first violation of each broken rule.

    A design that was `routed` keeps its paths whatever their order of writing, so that rule only
    warns. `check` and the report still list the violation.
    """
    lines = []
    for rule in check.rules:
        if broken := [violation for violation in check.violations if violation.rule == rule]:
            more = f" ({len(broken) - 1} more like it)" if len(broken) > 1 else ""
            line = f"{broken[0]}{more}. {_WAYS_OUT[rule]}"
            if routed and rule == "order of writing":
                warn(f"{line} Set keep_order = true under [chip].")
            else:
                lines.append(line)
    if lines:
        raise FabricationError("the chip breaks design rules.\n" + "\n".join(lines))


def _outside(
    rule: str, site: str, z_um: Floats, values: Floats, low: float, high: float, unit: str
) -> Iterator[Violation]:
    excess = np.maximum(low - values, values - high)
    worst = int(excess.argmax())
    if excess[worst] > _ROUNDING:
        limit = low if values[worst] < low else high
        yield Violation(rule, (site,), float(z_um[worst]), float(values[worst]), limit, unit)


def _substrate_violations(
    layout: Layout, substrate: Substrate, writer: Writer | None
) -> Iterator[Violation]:
    shapes = [(site, path.z_um, path.x_um) for site, path in layout.paths()]
    shapes += [("a mark", outline[:, 0], outline[:, 1]) for outline in layout.marks]
    centre_um = (min(x.min() for *_, x in shapes) + max(x.max() for *_, x in shapes)) / 2
    for site, z_um, x_um in shapes:
        if substrate.length_mm:
            along = (z_um - layout.period_bounds_um[0]) / 1000
            yield from _outside("substrate", site, z_um, along, 0, substrate.length_mm, "mm along")
        if substrate.width_mm:
            room = substrate.width_mm / 2 - substrate.edge_margin_mm
            across = (x_um - centre_um) / 1000
            yield from _outside("substrate", site, z_um, across, -room, room, "mm off centre")
    if substrate.thickness_mm:
        surface_um = writer.surface_y_um(layout) if writer else layout.points[2].max()
        for site, path in layout.paths():
            depth = path.z_um, (surface_um - path.y_um) / 1000
            yield from _outside("substrate", site, *depth, 0, substrate.thickness_mm, "mm deep")


def _writer_violations(layout: Layout, writer: Writer) -> Iterator[Violation]:
    surface_um = writer.surface_y_um(layout)
    for site, path in layout.paths():
        depth = path.z_um, surface_um - path.y_um
        yield from _outside("depth range", site, *depth, *writer.depth_range_um, "µm")
        if (joined := without_short_moves(path, writer.shortest_move_s)) is not path:
            off_um = np.hypot(*(joined.position_at(path.z_um).T - path[1:3]))
            yield from _outside("shortest move", site, path.z_um, off_um, 0, _JOINED_UM, "µm off")
            seconds = np.diff(joined.z_um) / 1000 / joined.speed_mm_per_s[1:]
            yield from _outside(
                "shortest move", site, joined.z_um, seconds, writer.cycle_s, np.inf, "s"
            )
        rates = _command_rates(path)
        yield from _outside(
            "command rate", site, path.z_um, rates, 0, writer.max_commands_per_s, "per second"
        )


def _command_rates(path: Waveguide) -> Floats:
    seconds = np.cumsum(np.append(0, np.diff(path.z_um) / 1000 / path.speed_mm_per_s[1:]))
    moves = min(_LOOK_AHEAD, len(seconds) - 1)
    return np.asarray(moves / (seconds[moves:] - seconds[:-moves]))
