"""From a design to its chip: one array, or a whole sample."""

from dataclasses import dataclass, replace

from ..chip.calibration_chip import CalibrationChip, make_calibration_chip
from ..chip.layout import Layout
from ..chip.route import Route
from ..chip.routing import draw, make_route, refuse_long_chip
from ..chip.sample import alignment_crosses, joined, label_outlines, side_by_side, with_leads
from ..errors import FabricationError, InputError, expect
from ..model.schedule import MAX_WAVEGUIDES
from .design import Design
from .sample_table import SampleTable

CALIBRATION_PART = "calibration"


@dataclass(frozen=True, eq=False)
class Array:
    """One lattice of a chip. Its layout has the leads, and its sites have their plain names."""

    design: Design
    route: Route
    layout: Layout


@dataclass(frozen=True, eq=False)
class Chip:
    """Everything that is written into one piece of glass."""

    design: Design
    layout: Layout
    arrays: dict[str, Array]
    calibration: CalibrationChip | None = None

    def array(self, name: str | None = None) -> Array:
        """An array by name. A chip with one array needs none."""
        return self.arrays[self.design.array_name(name)]


def make_chip(design: Design, *, limit_length: bool = True) -> Chip:
    """Route and draw a design. `check_layout` then tells whether it can be written."""
    expect(design, Design, "load_design(file)")
    designs, sample = design.arrays(), design.sample
    if (
        len(designs) > 1
        and (count := sum(len(d.make_lattice()) for d in designs.values())) > MAX_WAVEGUIDES
    ):
        raise InputError(
            f"the sample has {count:,} waveguides, but the limit is {MAX_WAVEGUIDES:,}. "
            "Use fewer arrays or cells."
        )
    routes = {
        name: make_route(each.make_schedule(), design.process, each.chip.pitch_um)
        for name, each in designs.items()
    }
    if limit_length:
        longest = max(routes.values(), key=lambda route: route.length_mm)
        refuse_long_chip(longest, 2 * sample.lead_mm if sample else 0.0)
    layouts = {name: replace(draw(route), name=design.title) for name, route in routes.items()}
    calibration = None
    if sample:
        if sample.calibration:
            calibration = make_calibration_chip(design.process, design.chip.pitch_um)
            layouts[CALIBRATION_PART] = calibration.layout
        layouts = side_by_side(_with_leads(layouts, designs, sample, design), sample.spacing_um)
    whole = joined(layouts, design.title)
    if sample:
        marks = alignment_crosses(whole, sample.spacing_um) if sample.marks else []
        for name, part in layouts.items() if sample.labels else ():
            text = f"{name} {designs[name].title}" if name in designs else name
            marks += label_outlines(text, part, sample.spacing_um)
        whole = replace(whole, marks=tuple(marks))
    arrays = {name: Array(designs[name], routes[name], layouts[name]) for name in designs}
    return Chip(design, whole, arrays, calibration)


def _with_leads(
    layouts: dict[str, Layout], designs: dict[str, Design], sample: SampleTable, design: Design
) -> dict[str, Layout]:
    """Every part ends one lead before the output facet. The input lead makes up the rest."""
    needed_mm = max(layout.length_mm for layout in layouts.values()) + 2 * sample.lead_mm
    if sample.length_mm and sample.length_mm < needed_mm:
        raise FabricationError(
            f"the arrays and their leads need {needed_mm:.1f} mm, but sample.length_mm is "
            f"{sample.length_mm:g}. Use a longer glass, fewer periods or a shorter sample.lead_mm."
        )
    return {
        name: with_leads(
            layout,
            1000 * ((sample.length_mm or needed_mm) - layout.length_mm - sample.lead_mm),
            1000 * sample.lead_mm,
            design.process.writing_speed_mm_per_s,
            designs[name].launch_sites() if sample.inputs == "launch" and name in designs else None,
        )
        for name, layout in layouts.items()
    }
