"""Settings that do nothing in their design. Stored designs may hold them, so they only warn."""

from collections.abc import Iterator

from .design import Design
from .sample_table import SampleTable
from .tables import ChipTable


def unused_settings(design: Design) -> Iterator[str]:
    chip, sample = design.chip, design.sample
    needs = {"keep_order": 'routing = "direct"' * (chip.routing != "direct")}
    needs["bend_shape"] = 'routing = "return"' * (chip.routing != "return")
    if design.array:
        needs = dict.fromkeys(("signs", "routing", "bend_shape", "keep_order"), "a [protocol]")
    for key, need in needs.items():
        if need and getattr(chip, key) != getattr(ChipTable(), key):
            yield f"chip.{key} does nothing without {need}. Remove it."
    if sample and sample.bracket is None and sample.bracket_step != SampleTable().bracket_step:
        yield "sample.bracket_step does nothing without a bracket. Add one, as bracket = 3."
