"""A chip's similarity and transmission, from the layout model or from wave optics."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Progress
from ..design.assembly import Array
from ..errors import InputError
from ..glass.process import Process
from ..layout.layout import Layout
from ..optics.core_fit import core_behind
from ..optics.derive import law_against_core, radiation_of_core
from ..optics.patch import wave_on_patches
from ..simulation.prediction import Prediction, similarity_by_launch
from .coverage import seen_at_facet

# Each launch takes seconds in wave optics.
MOST_LAUNCHES_VERIFIED = 2
# The law of loss is good to this factor, so a measurement beyond it says that the core is not.
_LOSS_MATCHES_CORE = 1.5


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
        if isinstance(run.geometry, Layout):
            ideal = seen_at_facet(ideal, run.geometry)
        rows = similarity_by_launch(ideal.intensity[: len(output), -1], output), output.sum(axis=1)
        return Figures(
            *(dict(zip(run.launches, r.clip(max=1).tolist(), strict=True)) for r in rows)
        )

    @property
    def lowest(self) -> tuple[float, float]:
        """The lowest similarity and the lowest transmission."""
        return min(self.similarity.values(), default=1.0), min(self.transmission.values())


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


def wave_check(
    array: Array, glass: Process, ideal: Prediction, progress: Progress | None = None
) -> WaveCheck:
    """The first launches of `ideal`, sent through the array's paths in wave optics."""
    launches = ideal.inputs[:MOST_LAUNCHES_VERIFIED]
    trust_law = not glass.illustrative and glass.basis.wavelength_um == glass.wavelength_um
    if (trust_law or glass != array.design.process) and abs(law_against_core(glass) - 1) > 0.01:
        # Wave optics knows only a core, so it gets the one that has the couplings to be trusted.
        if not (fit := core_behind(glass)).explains_couplings:
            raise InputError(
                f"no core has the process's couplings: the best is {fit.coupling_miss:.0%} off."
            )
        glass = glass.replace(core=fit.core)
    run, drawn, waveguides = wave_on_patches(array.layout, glass, launches, progress, ideal)
    agreement = float(similarity_by_launch(drawn, run).min())
    return WaveCheck(**vars(Figures.of(ideal, run)), waveguides=waveguides, agreement=agreement)


def with_wave_loss(
    kept: Floats, wave: WaveCheck | None, glass: Process
) -> tuple[Floats, list[str]]:
    """The best figure for each launch's transmission, and its model. `kept` is the layout model's.

    Launches that wave optics did not run are scaled by the mean correction of those that it did.
    """
    layout_model = ["the layout model"] * len(kept)
    if wave is None:
        return kept, layout_model
    verified = np.array(list(wave.transmission.values()))
    others = kept[len(verified) :] * np.mean(verified / kept[: len(verified)])
    corrected = np.append(verified, others)
    models = ["wave optics"] * len(verified)
    models += ["the layout model, scaled to wave optics"] * len(others)
    measured = glass.radiation if glass.is_measured else None
    if measured and measured.strength > _LOSS_MATCHES_CORE * radiation_of_core(glass).strength:
        # This glass loses more than its core explains, and wave optics knows only the core.
        models = np.where(kept < corrected, layout_model, models).tolist()
        corrected = np.minimum(corrected, kept)
    return corrected, models
