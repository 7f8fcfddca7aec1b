"""Keeping the experiment as it was while `optimize` changes the chip's length.

A rate in 1/mm or a Kerr power acts over a length. When the chip becomes s times as long, each
must fall by s, or the chip would run another experiment. Which settings those are is not listed
here: each declares its own rule (see `base/scaling.py`). `departure` then checks the result
against the ideal model, whatever the rules did.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...base.defaults import DEFAULT_PITCH_UM
from ...base.scaling import NotScalableError, rule_of, scaled_values
from ...design.design import Design
from ...design.setting_names import TABLES_WITH_SETTINGS, setting_path
from ...errors import FabricationError

# Two ideal outputs are one experiment if no more than this share of the light differs.
_LIGHT_THAT_MAY_DIFFER = 0.01


def stretched(design: Design, stretch: float) -> Design:
    """The same experiment over `stretch` times the length.

    Raises NotScalableError if one of its settings ties it to its length. A protocol keeps its
    spacing at any length, so that never happens to one.
    """
    changes = scaled_values(design, stretch, same_spacing=design.protocol is not None)
    if sample := design.sample:
        series = {
            name: [_scaled_setting(name, value, stretch) for value in values]
            for name, values in sample.series.items()
        }
        arrays = sample.arrays and [_scaled_settings(entry, stretch) for entry in sample.arrays]
        if (scaled := sample.replace(series=series, arrays=arrays)) != sample:
            changes["sample"] = scaled
    return design.replace(**changes) if changes else design


def _scaled_settings(settings: Mapping[str, Any], stretch: float) -> dict[str, Any]:
    """One of [[sample.arrays]], whose keys are settings or whole tables."""
    scaled = {}
    for name, value in settings.items():
        if name == "name":
            scaled[name] = value
        elif name in TABLES_WITH_SETTINGS:
            scaled[name] = {k: _scaled_setting(f"{name}.{k}", v, stretch) for k, v in value.items()}
        else:
            scaled[name] = _scaled_setting(name, value, stretch)
    return scaled


def _scaled_setting(name: str, value: Any, stretch: float) -> Any:
    """A value that a sample gives by the setting's name, scaled by that setting's rule."""
    table, key, *_ = setting_path(name).split(".")
    rule = rule_of(Design.model_fields[table]) or rule_of(
        TABLES_WITH_SETTINGS[table].model_fields[key]
    )
    return rule.apply(value, stretch) if rule else value


def why_length_is_fixed(design: Design) -> str:
    """Why a design's [array] cannot be stretched along z, or "" if it can."""
    try:
        scaled_values(design, 1)
    except NotScalableError as reason:
        return str(reason)
    if design.array and design.array.couplings_per_mm is None:
        return "its pitch gives its couplings. Give array.couplings_per_mm to let it change"
    if design.sample and (design.sample.length_mm or _varies_its_settings(design)):
        return "the arrays of a sample share their glass"
    return ""


def _varies_its_settings(design: Design) -> bool:
    sample = design.sample
    return bool(sample and (sample.series or sample.arrays or sample.cutback))


def with_the_same_couplings(given: Design, design: Design) -> Design:
    """`design` is `given` in a corrected process. Keep the rates that the pitch used to give."""
    table = given.array
    if table is None or table.couplings_per_mm is not None or _varies_its_settings(given):
        return design
    try:
        # What cannot be stretched depends on the spacing, which other couplings would change.
        scaled_values(given, 1)
    except NotScalableError:
        return design
    before, after = (
        table.make(given.make_lattice(), each.process, given.chip.pitch_um).couplings_per_mm
        for each in (given, design)
    )
    if before == after:
        return design
    pitch_um = given.lattice.sites_pitch_um or DEFAULT_PITCH_UM
    chip = design.chip.replace(pitch_um=pitch_um)
    return design.replace(array=table.replace(couplings_per_mm=before), chip=chip)


class ProtocolExperiment:
    """What a design with a [protocol] asks for, to be kept while its chip is drawn anew."""

    def __init__(self, given: Design) -> None:
        self._given = given
        # None if nothing depends on the length, or if the given chip cannot be drawn.
        self._period_mm: float | None = None
        if stretched(given, 2) is not given:
            with suppress(FabricationError):
                self._period_mm = _period_mm(given)

    @property
    def depends_on_length(self) -> bool:
        """Whether any rate of the design must be scaled with the length of its period."""
        return self._period_mm is not None

    @property
    def fixed_pitch_um(self) -> float | None:
        """The pitch, if a beam or places in µm make it a part of the experiment."""
        given = self._given
        has_beam = any(array.launch.beam for array in given.arrays().values())
        return given.chip.pitch_um if has_beam or given.lattice.sites_pitch_um else None

    def kept_in(self, design: Design) -> Design:
        """`design`, which has the given rates and another chip, with rates that suit its length.

        The steps of two routings are not in quite the same proportions, so this keeps each rate's
        phase over a whole period, and that over each step only nearly.
        """
        if not self._period_mm:
            return design
        return stretched(design, _period_mm(design) / self._period_mm)


def _period_mm(design: Design) -> float:
    return sum(design.replace(disorder=None, sample=None)._step_lengths_mm)


def departure(given: Design, best: Design) -> str:
    """A sentence if the ideal output of `best` is not that of `given`, and else ""."""
    try:
        differing = max(_differing_light(given, best))
    except FabricationError:
        return (
            "The design as given cannot be drawn, so its rates in 1/mm and its power had no "
            "length to be scaled from. They stay as they were."
        )
    if differing <= _LIGHT_THAT_MAY_DIFFER:
        return ""
    if given.array:
        cause = "the process was corrected from its core, which changes the spacing or the rates"
    else:
        cause = "a rate in 1/mm or a power acts on steps whose lengths have other proportions now"
    return (
        f"This is not quite the experiment that was given: {differing:.0%} of the light of the "
        f"ideal output lies elsewhere, since {cause}. Check it with `simulate`."
    )


def _differing_light(given: Design, best: Design) -> Iterator[float]:
    """For each array, the total variation distance of the two ideal outputs at the worst launch."""
    for pair in zip(given.arrays().values(), best.arrays().values(), strict=True):
        before, after = (each.simulate_ideal(record="final").intensity[:, -1] for each in pair)
        yield float(np.abs(before - after).sum(axis=1).max() / 2)
