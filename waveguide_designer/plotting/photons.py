"""The correlation matrix of a pair of photons."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..simulation.photons import pairs_among, port_numbers
from ..simulation.prediction import Prediction
from .canvas import axes_for, plain
from .coercion import takes

_MOST_SITES = 100


@takes(Prediction)
def plot_photon_pairs(
    prediction: Prediction,
    ax: Axes | None = None,
    *,
    indistinguishability: float = 1.0,
    ports: Sequence[str] | None = None,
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
    ports : sequence of str, optional
        The outputs to show, in their order on the facet.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> chain = wd.WaveguideArray(wd.Lattice(20, cell=wd.unit_cell("chain")), 35, 0.1)
    >>> ax = wd.plot_photon_pairs(wd.simulate_array(chain, ["A_9", "A_10"]))
    """
    light = prediction.intensity[:, -1].sum(axis=0)
    shown = np.sort(np.argsort(-light, kind="stable")[:_MOST_SITES]).tolist()
    shown = shown if ports is None else port_numbers(prediction, ports)
    pairs = pairs_among(prediction, indistinguishability, shown)
    ax = axes_for(ax, (5.6, 4.8))
    picture = ax.imshow(pairs, origin="lower", cmap="hot", vmin=0, interpolation="nearest")
    names, size = [plain(prediction.sites[n]) for n in shown], min(8.5, 230 / len(shown))
    ax.set_xticks(range(len(shown)), names, rotation=90, fontsize=size)
    ax.set_yticks(range(len(shown)), names, fontsize=size)
    what = "site" if ports is None else "port"
    among = f" (the {len(shown)} brightest)" if len(shown) < len(light) and ports is None else ""
    ax.set(xlabel=f"{what} of one photon{among}", ylabel=f"{what} of the other")
    ax.set_title(
        f"{prediction.model} model, from {' and '.join(map(plain, prediction.launches))}\n"
        f"indistinguishability {indistinguishability:g}",
        fontsize="medium",
    )
    ax.figure.colorbar(picture, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="probability")
    return ax
