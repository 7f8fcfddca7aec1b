"""Warnings for a chip that lies outside the conditions for which its process was fitted.

`Process.basis` holds those conditions: the wavelength, gap, bend radius, pitch, routing and bend
shape. Far from them, the laws of the process are extrapolated.
"""

from ..glass.process import Process

# What bends add to the coupling is small and smooth, so a fit holds within these relative changes.
_WAVELENGTH_TOLERANCE = 0.002
_RADIUS_TOLERANCE = 0.2
_GAP_TOLERANCE = 0.06
_PITCH_TOLERANCE = 0.15
# The fraction of the power that a tuned process may put in the wrong waveguide, against wave
# optics, in one coupler or one period.
LARGEST_MISS = 0.02


def is_near_tuned_radius(process: Process) -> bool:
    """Whether the process draws with about the bend radius that its corrections were fitted for."""
    return abs(process.min_bend_radius_mm / process.basis.bend_radius_mm - 1) <= _RADIUS_TOLERANCE


def departures_from_basis(
    process: Process, pitch_um: float | None = None, routing: str | None = None
) -> list[str]:
    """The warnings, each of which names the command that mends it.

    `process` is the one that drew the chip. Give `pitch_um` and `routing` for a drive in steps.
    """
    basis, found = process.basis, []
    if abs(process.wavelength_um / basis.wavelength_um - 1) > _WAVELENGTH_TOLERANCE:
        found.append(
            f"the process's laws hold at {1000 * basis.wavelength_um:g} nm, but it is used at "
            f"{1000 * process.wavelength_um:g} nm. Run `tune` to derive them from its core, or "
            "`calibrate` at this wavelength."
        )
    if basis.miss and basis.miss > LARGEST_MISS:
        found.append(
            f"the process's tuning fits wave optics badly: it misplaces {basis.miss:.1%} of the "
            "light. Run `optimize`, which finds gentler bends and tunes for them."
        )
    if pitch_um is None:
        return found
    changes = []
    # A process without corrections for bends is only extrapolated by a smaller gap.
    if abs(process.min_gap_um / basis.gap_um - 1) > _GAP_TOLERANCE and (
        process.corrections or process.min_gap_um < basis.gap_um
    ):
        changes.append((f"a gap of {basis.gap_um:g} µm", f"{process.min_gap_um:g} µm"))
    if process.corrections:
        if not is_near_tuned_radius(process):
            changes.append(
                (
                    f"a bend radius of {basis.bend_radius_mm:g} mm",
                    f"{process.min_bend_radius_mm:g} mm",
                )
            )
        if basis.pitch_um and abs(pitch_um / basis.pitch_um - 1) > _PITCH_TOLERANCE:
            changes.append((f"a pitch of {basis.pitch_um:g} µm", f"{pitch_um:g} µm"))
        if routing != basis.routing:
            changes.append((f"{basis.routing} routing", f"{routing} routing"))
        elif routing == "return" and basis.bend_shape not in (None, process.bend_shape):
            changes.append((f"{basis.bend_shape} bends", f"{process.bend_shape} bends"))
    if changes:
        made_for, used = (" and ".join(words) for words in zip(*changes, strict=True))
        remedy = "`tune DESIGN` or `optimize` for it"
        if process.core is None:
            remedy = "`calibration-chip` and `calibrate` with these as the process's own limits"
        found.append(
            f"the process was {'tuned' if process.illustrative else 'measured'} for {made_for}, "
            f"but this chip has {used}. Run {remedy}."
        )
    return found
