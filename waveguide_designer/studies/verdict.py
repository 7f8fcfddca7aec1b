"""Whether a chip will work: its similarity and transmission, and how far to trust them."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Progress
from ..design.assembly import Array
from ..errors import InputError
from ..glass.process import Process
from ..optics.core_fit import core_behind
from ..optics.derive import law_against_core, radiation_of_core
from ..optics.modes import core_of
from ..optics.patch import wave_on_patches
from ..routing.route import Account, account_of
from ..simulation.coupled_modes import simulate_layout
from ..simulation.prediction import Prediction, similarity_by_launch

GOOD_SIMILARITY, GOOD_TRANSMISSION = 0.99, 0.8
# Below this, the law of loss may be off by more than 0.03.
_TRUSTED_TRANSMISSION = 0.9
_LAW_MATCHES_CORE = 0.03
_MOST_LAUNCHES_VERIFIED = 2
# The law of loss is good to this factor, so a measurement beyond it says that the core is not.
_LOSS_MATCHES_CORE = 1.5
# Every array that was found under 0.99 of wave optics has more than this.
_TRUSTED_OVERLAP_RAD = 1.0
_CROWDED = "the array's modes overlap so much that the layout model"
_UNCROWD = "Predict it with `simulate --model wave`, or space it wider."


@dataclass(frozen=True)
class Figures:
    """By launch: the similarity to the ideal model, and the share of the power still guided."""

    similarity: dict[str, float]
    transmission: dict[str, float]

    @staticmethod
    def of(ideal: Prediction, run: Prediction) -> "Figures":
        """Compare a run with the ideal model.

        Parameters
        ----------
        ideal, run : Prediction
            `run` has the first launches of `ideal`, or all.

        Returns
        -------
        Figures
        """
        output = run.intensity[:, -1]
        rows = similarity_by_launch(ideal.intensity[: len(output), -1], output), output.sum(axis=1)
        return Figures(
            *(dict(zip(run.launches, r.clip(max=1).tolist(), strict=True)) for r in rows)
        )

    @property
    def lowest(self) -> tuple[float, float]:
        """The lowest similarity and the lowest transmission."""
        return min(self.similarity.values()), min(self.transmission.values())


@dataclass(frozen=True)
class WaveCheck(Figures):
    """A chip in wave optics, on the patch of it that each launch's light visits.

    Attributes
    ----------
    similarity, transmission : dict
        To the ideal model, and the share of the launched power that is still guided, by launch.
    waveguides : int
        In the largest patch.
    agreement : float
        The lowest similarity between wave optics and the layout model.
    """

    waveguides: int
    agreement: float


@dataclass(frozen=True)
class Verdict(Figures):
    """What to expect of one lattice on a chip.

    Attributes
    ----------
    similarity : dict
        Of the layout model to the ideal one, by launch. A copy of a bracket is judged in the
        glass that it was drawn for.
    transmission : dict
        The share of the launched power that is still guided at the output, by launch. It follows
        wave optics if that was run.
    rests_on : str
        What these figures do and do not show.
    doubts : tuple of str
        Reasons not to trust the layout model here, each with what to run.
    faults : tuple of str
        What the models found wrong with the chip.
    wave : WaveCheck or None
    """

    rests_on: str
    doubts: tuple[str, ...]
    faults: tuple[str, ...]
    wave: WaveCheck | None

    def as_table(self) -> dict[str, Any]:
        """The verdict as it stands in `summary.json`."""
        return asdict(self)


def judge(
    array: Array,
    ideal: Prediction,
    drawn: Prediction,
    *,
    verify: bool | None = None,
    progress: Progress | None = None,
) -> Verdict:
    """The verdict on `drawn`, the layout model's result for the array.

    `verify` runs wave optics if True, and if None wherever the layout model is in doubt.
    """
    glass = array.design.process
    if verify:
        core_of(glass)
    if (factor := array.design.chip.coupling_factor or 1) != 1:
        glass = glass.scaled_coupling(factor)
        drawn = simulate_layout(array.layout, glass, ideal.inputs, record="final")
    bends, route = _has_bends(array), account_of(array.route)
    doubts = list(_doubts(array.design.process, route, bends=bends))
    straight = math.exp(-glass.loss_per_mm * array.layout.length_mm)
    figures = Figures.of(ideal, drawn)
    kept = np.array(list(figures.transmission.values()))
    crowded = route.overlap_rad > _TRUSTED_OVERLAP_RAD
    in_doubt = bool(doubts) or crowded or kept.min() < _TRUSTED_TRANSMISSION * straight

    wave = None
    if verify or (verify is None and in_doubt and glass.core):
        try:
            wave = wave_check(array, glass, ideal, progress)
        except InputError as refusal:
            if verify:
                raise
            doubts.append(f"wave optics could not check the chip: {refusal}")
    if wave:
        kept = _with_wave_loss(kept, wave, glass)
    if crowded and not wave:
        doubts.append(f"{_CROWDED} may be off. {_UNCROWD}")
    elif crowded and wave and wave.agreement < GOOD_SIMILARITY:
        doubts.append(
            f"{_CROWDED} agrees with wave optics to only {wave.agreement:.3f}. {_UNCROWD}"
        )
    return Verdict(
        similarity=figures.similarity,
        transmission=dict(zip(ideal.launches, kept.clip(max=1).tolist(), strict=True)),
        rests_on=_rests_on(array, wave, bends=bends),
        doubts=tuple(doubts),
        faults=tuple(_faults(route, wave, float(kept.min()) / straight)),
        wave=wave,
    )


def layout_model_doubt(array: Array) -> str:
    """The first reason why figures of the layout model alone may mislead, if there is one."""
    process, launches = array.design.process, array.design.launch_sites()
    route = account_of(array.route)
    if doubt := next(_doubts(process, route, bends=_has_bends(array)), ""):
        return doubt
    if route.overlap_rad > _TRUSTED_OVERLAP_RAD:
        return f"{_CROWDED} may be off. {_UNCROWD}"
    run = simulate_layout(array.layout, process, launches[:_MOST_LAUNCHES_VERIFIED], record="final")
    straight = math.exp(-process.loss_per_mm * array.layout.length_mm)
    kept = float(run.intensity[:, -1].sum(axis=1).min()) / straight
    return f"the bends lose {1 - kept:.0%} of the light." if kept < GOOD_TRANSMISSION else ""


def _has_bends(array: Array) -> bool:
    return any(np.ptp(path[1:3], axis=1).any() for _, path in array.layout.paths())


def _knows_bend_loss(process: Process) -> bool:
    return bool(process.radiation or (process.corrections and process.corrections.bend_loss_mm))


def _doubts(process: Process, route: Account, *, bends: bool) -> Iterator[str]:
    yield from route.doubts
    if bends and not _knows_bend_loss(process):
        yield (
            "the process has no law for the loss in bends, so the layout model leaves it out. Run "
            + (
                "`tune`, or `calibrate`."
                if process.core
                else "`calibrate`, or give its core and run `tune`."
            )
        )
    for gap_um in sorted({min(route.gaps_um), max(route.gaps_um)} if route.gaps_um else ()):
        if process.core is None:
            return
        try:
            ratio = law_against_core(process, round(gap_um, 1))
        except InputError as refusal:
            yield f"the process's core does not fit its laws: {refusal}"
            return
        if abs(ratio - 1) > _LAW_MATCHES_CORE * (2 if process.is_measured else 1):
            way_out = (
                "`tune`" if process.illustrative else "`calibrate` to fit the core to the couplings"
            )
            yield (
                f"at a gap of {gap_um:.3g} µm the process's coupling is {ratio:.2f} times that of "
                f"its core. Run {way_out}."
            )
            return


def wave_check(
    array: Array, glass: Process, ideal: Prediction, progress: Progress | None = None
) -> WaveCheck:
    """The first launches of `ideal`, sent through the array's paths in wave optics."""
    launches = ideal.launches[:_MOST_LAUNCHES_VERIFIED]
    trust_law = not glass.illustrative and glass.basis.wavelength_um == glass.wavelength_um
    if (trust_law or glass != array.design.process) and abs(law_against_core(glass) - 1) > 0.01:
        # Wave optics knows only a core, so it gets the one that has the couplings to be trusted.
        if not (fit := core_behind(glass)).explains_couplings:
            raise InputError(
                f"no core has the process's couplings: the best is {fit.coupling_miss:.0%} off."
            )
        glass = glass.replace(core=fit.core)
    run, drawn, waveguides = wave_on_patches(array.layout, glass, launches, progress)
    agreement = float(similarity_by_launch(drawn, run).min())
    return WaveCheck(**vars(Figures.of(ideal, run)), waveguides=waveguides, agreement=agreement)


def _with_wave_loss(kept: Floats, wave: WaveCheck, glass: Process) -> Floats:
    """Launches that were not verified are corrected by the mean of those that were."""
    verified = np.array(list(wave.transmission.values()))
    corrected = np.append(
        verified, kept[len(verified) :] * np.mean(verified / kept[: len(verified)])
    )
    measured = glass.radiation if glass.is_measured else None
    if measured and measured.strength > _LOSS_MATCHES_CORE * radiation_of_core(glass).strength:
        return np.asarray(np.minimum(corrected, kept))
    return corrected


def _faults(route: Account, wave: WaveCheck | None, kept: float) -> Iterator[str]:
    if wave and (lowest := wave.lowest[0]) < GOOD_SIMILARITY:
        way_out = "Space it wider." if route.overlap_rad else route.on_loss
        yield f"in wave optics the chip reaches a similarity of only {lowest:.3f}. {way_out}"
    if kept < GOOD_TRANSMISSION:
        yield f"the bends lose {1 - kept:.0%} of the light. {route.on_loss}"


def _rests_on(array: Array, wave: WaveCheck | None, *, bends: bool) -> str:
    process = array.design.process
    source = "a model core" if process.illustrative else "measurements"
    text = (
        "The layout model applies the laws that the chip was drawn with, so its similarity shows "
        f"that the paths agree with those laws. The laws come from {source}."
    )
    if wave:
        return (
            f"{text} Wave optics on a patch of {wave.waveguides} waveguides checks them, for the "
            "process's core, and gives the transmission."
        )
    if bends and not _knows_bend_loss(process):
        text += " The transmission leaves out the bends."
    return text + " Wave optics was not run."
