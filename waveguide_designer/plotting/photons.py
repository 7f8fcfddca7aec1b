"""The correlation matrix of a pair of photons."""

import numpy as np
from matplotlib.axes import Axes

from ..errors import expect
from ..simulation.photons import pairs_among
from ..simulation.prediction import Prediction
from .canvas import axes_for, plain

_MOST_SITES, _MOST_LABELS = 100, 25


def plot_photon_pairs(
    prediction: Prediction, ax: Axes | None = None, *, indistinguishability: float = 1.0
) -> Axes:
    """The coincidences of `photon_pairs` as a map, with one photon's site along each axis.

    Photons that bunch light up the diagonal.

    Parameters
    ----------
    prediction : Prediction
        With two launches. Of over 100 sites, the brightest are shown.
    ax : Axes, optional
        By default those of a new figure.
    indistinguishability : float
        1 for identical photons, and 0 for classical particles.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> chain = wd.WaveguideArray(wd.Lattice(20, cell=wd.unit_cell("chain")), 35, 0.1)
    >>> ax = wd.plot_photon_pairs(wd.simulate_array(chain, ["A_9", "A_10"]))
    """
    expect(prediction, Prediction, "simulate_layout(layout, process, [first, second])")
    light = prediction.intensity[:, -1].sum(axis=0)
    shown = np.sort(np.argsort(-light, kind="stable")[:_MOST_SITES]).tolist()
    pairs = pairs_among(prediction, indistinguishability, shown)
    ax = axes_for(ax, (5.6, 4.8))
    picture = ax.imshow(pairs, origin="lower", cmap="hot", vmin=0, interpolation="nearest")
    ticks = range(0, len(shown), -(-len(shown) // _MOST_LABELS))
    names = [plain(prediction.sites[shown[tick]]) for tick in ticks]
    ax.set_xticks(ticks, names, rotation=90, fontsize="small")
    ax.set_yticks(ticks, names, fontsize="small")
    among = f" (the {len(shown)} brightest)" * (len(shown) < len(light))
    ax.set(xlabel=f"site of one photon{among}", ylabel="site of the other")
    ax.set_title(
        f"{prediction.model} model, from {' and '.join(map(plain, prediction.launches))}\n"
        f"indistinguishability {indistinguishability:g}",
        fontsize="medium",
    )
    ax.figure.colorbar(picture, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="probability")
    return ax
