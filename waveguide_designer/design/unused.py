"""Settings that do nothing in their design. Stored designs may hold them, so they only warn."""

from collections.abc import Iterator

from .design import Design
from .sample_table import SampleTable
from .tables import ChipTable


def unused_settings(design: Design) -> Iterator[str]:
    """A sentence for each setting that changes nothing."""
    chip, sample = design.chip, design.sample
    # What each key of [chip] would need in order to act.
    needs = {}
    if chip.routing != "direct":
        needs["keep_order"] = 'routing = "direct"'
    if chip.routing != "return":
        needs["bend_shape"] = 'routing = "return"'
    if design.protocol is None:
        needs = dict.fromkeys(("signs", "routing", "bend_shape", "keep_order"), "a [protocol]")
    if chip.layout_file and not design.has_lattice:
        needs["periods"] = "a [protocol]"
        needs |= dict.fromkeys(("gap_um", "bend_radius_mm"), "a [protocol] or an [array]")
    for key, need in needs.items():
        if getattr(chip, key) != getattr(ChipTable(), key):
            yield f"chip.{key} does nothing without {need}. Remove it."
    if chip.layout_file and design.ports:
        yield "[ports] draws no fans to paths of your own. It only says which sites have fibres."
    if chip.layout_file and sample and sample.bracket:
        yield "sample.bracket cannot redraw paths of your own, so its copies are all the same."
    if sample and sample.bracket is None and sample.bracket_step != SampleTable().bracket_step:
        yield "sample.bracket_step does nothing without a bracket. Add one, as bracket = 3."
