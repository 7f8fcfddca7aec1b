"""Checks for where a chip rests on something about the glass that nobody measured."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.writer import Writer
from .budget import Allowance
from .findings import Finding
from .fit.coupled_pairs import beyond_measured_pairs
from .process_errors import UNEVEN, depth_range_um

# A chip is sensitive to an error whose assumed size costs it this much similarity.
_SENSITIVE = 0.01
# Laws carry over this far beyond what was measured: in µm, and as shares.
_DEPTH_SLACK_UM, _SPEED_SLACK, _FACTOR_SLACK = 25.0, 0.03, 0.002


def known_depths_um(process: Process) -> tuple[float, float] | None:
    """The depths that were measured, or else those that the process's depth law covers."""
    measured, law = process.measured, process.depth_law
    if measured and measured.depth_range_um:
        return measured.depth_range_um
    return (law.depths_um[0], law.depths_um[-1]) if law else None


def known_speeds_mm_per_s(process: Process) -> tuple[float, float] | None:
    """The speeds that were measured, or else those that the process's speed law covers."""
    measured, law = process.measured, process.speed_law
    if measured and measured.speed_range_mm_per_s:
        return measured.speed_range_mm_per_s
    return (law.speeds_mm_per_s[0], law.speeds_mm_per_s[-1]) if law else None


@dataclass(frozen=True, eq=False)
class ChipInGlass:
    """One array's paths, what is known of its glass and its writer, and its error budget."""

    layout: Layout
    process: Process
    writer: Writer | None
    budget: dict[str, Allowance]

    @property
    def unknown_errors(self) -> list[str]:
        """The errors of the budget whose size in this glass nobody knows."""
        process, measured, writer = self.process, self.process.measured, self.writer
        known = {
            "gradient_per_mm": known_depths_um(process),
            "speed_curve": known_speeds_mm_per_s(process),
            "drift_per_mm": (measured and measured.drift) or process.drift_per_mm is not None,
            "depth_stretch": (measured and measured.depth_factor)
            or (writer and (writer.depth_factor or writer.numerical_aperture)),
        }
        return [name for name in self.budget if not known.get(name)]

    def outcome(self, error: str) -> str:
        allowance = self.budget[error]
        size = UNEVEN[error].amount(allowance.assumed)
        return f"{size} would take it to {allowance.at_assumed:.3f}"


def left_out_of_yield(chip: ChipInGlass, threshold: float, counted: Collection[str] = ()) -> str:
    """The unmeasured error that alone would spoil the chip most, unless a yield `counted` it."""
    spoiling = {
        name: allowance.at_assumed
        for name in chip.unknown_errors
        if name not in counted
        and (allowance := chip.budget[name]).at_assumed < threshold <= allowance.flawless
    }
    if not spoiling:
        return ""
    worst = min(spoiling, key=spoiling.__getitem__)
    size = UNEVEN[worst].amount(chip.budget[worst].assumed)
    return (
        f"an unmeasured {UNEVEN[worst].words} of {size} alone would take the similarity to "
        f"{spoiling[worst]:.2f}"
    )


def _has_measurements(process: Process) -> bool:
    """An illustrative process has measured nothing, and draws a warning of its own for that."""
    return bool(process.measured) or not process.illustrative


def _test_chip(layout: Layout) -> str:
    top_um, bottom_um = depth_range_um(layout)
    return f"`calibration-chip --depth-range-um {top_um:.0f},{bottom_um:.0f}`"


def _depth_factor(chip: ChipInGlass) -> Iterator[Finding]:
    """The focus's travel per stage travel differs from the test chip's, or is only estimated."""
    if chip.writer is None:
        return
    factor, measured = chip.writer.focus_per_stage_travel(chip.process.index), chip.process.measured
    if measured and measured.depth_factor:
        if abs(factor / measured.depth_factor - 1) > _FACTOR_SLACK:
            yield Finding(
                "unmeasured",
                "depth factor",
                f"the process was measured with the depth factor {measured.depth_factor:.4g}, but "
                f"this chip is written with {factor:.4g}, which changes its vertical gaps. Set "
                f"writer.depth_factor = {measured.depth_factor:.6g}.",
            )
        return
    loss = chip.budget["depth_stretch"].loss_at_assumed
    if "depth_stretch" in chip.unknown_errors and loss > _SENSITIVE:
        yield Finding(
            "unmeasured",
            "depth factor",
            f"the depth factor {factor:.4g} holds only for a narrow beam, and an error of "
            f"{chip.outcome('depth_stretch')}. Set writer.depth_factor from `axis-pattern`, "
            "or writer.numerical_aperture, and write the test chip with the same.",
            loss,
        )


def _sensitive_to_unevenness(chip: ChipInGlass) -> Iterator[Finding]:
    """An error of the budget that nobody measured would cost the chip much similarity."""
    losses = {
        name: loss
        for name in chip.unknown_errors
        if name != "depth_stretch" and (loss := chip.budget[name].loss_at_assumed) > _SENSITIVE
    }
    if not (losses and _has_measurements(chip.process)):
        return
    outcomes = ", and ".join(f"a {UNEVEN[name].words} of {chip.outcome(name)}" for name in losses)
    # Only a lattice shows the writing drift over its own length of time.
    way_out = "`fit` a first chip."
    if losses.keys() - {"drift_per_mm"}:
        way_out = f"Write {_test_chip(chip.layout)}, or {way_out}"
    yield Finding(
        "unmeasured",
        "unevenness",
        f"the chip is sensitive to what its process has not measured: {outcomes}. These sizes are "
        f"assumed. {way_out}",
        max(losses.values()),
    )


def _beyond_measured_depths(chip: ChipInGlass) -> Iterator[Finding]:
    """The chip lies deeper or shallower than the process was measured."""
    known, (top, bottom) = known_depths_um(chip.process), depth_range_um(chip.layout)
    if not (known and _has_measurements(chip.process)):
        return
    if max(known[0] - top, bottom - known[1]) > _DEPTH_SLACK_UM:
        yield Finding(
            "unmeasured",
            "depths",
            f"the chip lies {top:.0f} to {bottom:.0f} µm deep, but its process was measured from "
            f"{known[0]:.0f} to {known[1]:.0f} µm. Change writer.depth_um, or write "
            f"{_test_chip(chip.layout)}.",
        )


def _beyond_measured_speeds(chip: ChipInGlass) -> Iterator[Finding]:
    """The chip is written faster or slower than the process was measured."""
    known, speeds = known_speeds_mm_per_s(chip.process), chip.layout.points[3]
    if not (known and _has_measurements(chip.process)):
        return
    slowest, fastest = speeds.min(), speeds.max()
    slack = _SPEED_SLACK * chip.process.writing_speed_mm_per_s
    if max(known[0] - slowest, fastest - known[1]) > slack:
        yield Finding(
            "unmeasured",
            "speeds",
            f"the chip is written at {slowest:.3g} to {fastest:.3g} mm/s, but its process was "
            f"measured from {known[0]:.3g} to {known[1]:.3g} mm/s. Narrow "
            "process.speed_range_mm_per_s to that, or measure the wider range with "
            "`new test-arrays` or `calibration-chip`.",
        )


def _beyond_measured_pairs(chip: ChipInGlass) -> Iterator[Finding]:
    for topic, sentence in beyond_measured_pairs(chip.layout, chip.process):
        yield Finding("unmeasured", topic, sentence)


CHECKS_OF_THE_GLASS: tuple[Callable[[ChipInGlass], Iterator[Finding]], ...] = (
    _depth_factor,
    _sensitive_to_unevenness,
    _beyond_measured_depths,
    _beyond_measured_speeds,
    _beyond_measured_pairs,
)
