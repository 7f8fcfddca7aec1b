"""Settings that do nothing in their design. Stored designs may hold them, so they only warn.

tests/design/test_every_setting.py finds the settings that belong here.
"""

from collections.abc import Iterator

from ..routing.continuous.placement import is_placed_by_pitch
from .design import Design

# A setting, and what it would need in order to act.
_Need = tuple[str, str]


def unused_settings(design: Design) -> Iterator[str]:
    """A sentence for each setting that is not at its default, and changes nothing."""
    needs = dict([*_of_the_chip(design), *_of_the_writer(design), *_of_the_sample(design)])
    for setting, need in needs.items():
        name, key = setting.split(".")
        table = getattr(design, name)
        if getattr(table, key) != type(table).model_fields[key].default:
            yield f"{setting} does nothing without {need}. Remove it."
    chip, sample = design.chip, design.sample
    if chip.layout_file and design.ports:
        yield "[ports] draws no fans to paths of your own. It only says which sites have fibres."
    if chip.layout_file and sample and sample.bracket:
        yield "sample.bracket cannot redraw paths of your own, so its copies are all the same."
    # The test couplers of a sample have the chip's pitch.
    has_couplers = sample and sample.calibration
    if not has_couplers and all(map(_couplings_overrule_the_pitch, design.arrays().values())):
        yield "chip.pitch_um does nothing, since array.couplings_per_mm sets the spacing. Keep one."


def _of_the_chip(design: Design) -> Iterator[_Need]:
    """The keys of [chip] that cannot act in this design."""
    chip, array = design.chip, design.array
    if chip.routing != "direct":
        yield "chip.keep_order", 'routing = "direct"'
    if chip.routing != "return":
        yield "chip.bend_shape", 'routing = "return"'
    if design.protocol is None:
        for key in ("signs", "routing", "bend_shape", "keep_order"):
            yield f"chip.{key}", "a [protocol]"
    if chip.layout_file and not design.has_lattice:
        yield "chip.periods", "a [protocol]"
        for key in ("gap_um", "bend_radius_mm"):
            yield f"chip.{key}", "a [protocol] or an [array]"
    if array and not design.ports:
        arrays = [each._nominal_array for each in design.arrays().values()]
        if not any(each.motion or each.rates_change or each.has_losses for each in arrays):
            yield "chip.bend_radius_mm", "waveguides that bend"
        if all(is_placed_by_pitch(each, design.drawing_process()) for each in arrays) and not (
            design.sample and design.sample.bracket
        ):
            yield "chip.gap_um", "array.couplings_per_mm, since the pitch gives every gap"


def _of_the_writer(design: Design) -> Iterator[_Need]:
    """The keys of [writer] that cannot act in this design."""
    writer, sample = design.writer, design.sample
    if writer is None:
        return
    if not (sample and (sample.labels or sample.marks)) and not design.chip.layout_file:
        for key in ("mark_depth_um", "mark_speed_mm_per_s"):
            yield f"writer.{key}", "the labels or marks of a [sample]"
    if writer.dialect != "aerotech":
        for key in ("program_folder", "load_task"):
            yield f"writer.{key}", 'dialect = "aerotech"'
    if writer.dialect != "automation1":
        yield "writer.pso_output_pin", 'dialect = "automation1"'


def _of_the_sample(design: Design) -> Iterator[_Need]:
    """The keys of [sample] that cannot act in this design."""
    if (sample := design.sample) is None:
        return
    if sample.bracket is None:
        yield "sample.bracket_step", "a bracket, such as bracket = 3"
    if sample.width_mm is None:
        yield "sample.edge_margin_mm", "sample.width_mm"
    # Leads for all waveguides of an [array] would go on coupling, so it gets none.
    if design.array and sample.inputs == "all" and not (design.ports or sample.calibration):
        yield "sample.lead_mm", 'sample.inputs = "launch" or [ports]'


def _couplings_overrule_the_pitch(design: Design) -> bool:
    """Whether a pitch is given, but the spacing is solved for from the given couplings."""
    is_given = design.chip.pitch_um != type(design.chip).model_fields["pitch_um"].default
    return (
        is_given
        and not design.lattice.sites_pitch_um
        and design.array is not None
        and design.array.couplings_per_mm is not None
        and not is_placed_by_pitch(design._nominal_array, design.process)
    )
