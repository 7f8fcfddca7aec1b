"""A chip as a linear circuit: its transfer matrix, and what it does to a pair of photons.

Photons with the output amplitudes a and b leave at the sites i ≠ j with the probability

    P_ij = |a_i b_j|² + |a_j b_i|² + 2 V Re(a_i b_j a_j* b_i*),

and both at i with half of that. V is their indistinguishability.
"""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Complexes, Floats
from ..errors import InputError, expect, number_between, shown
from ..glass.process import Process
from ..layout.layout import Layout
from .coupled_modes import simulate_layout
from .launch import launch_amplitudes
from .prediction import Prediction

MAX_PAIR_SITES = 10_000


def transfer_matrix(
    chip: Layout | Prediction, process: Process | None = None, inputs: Sequence[str] | None = None
) -> Complexes:
    """The matrix U that takes the amplitudes at the input to those at the output.

    Parameters
    ----------
    chip : Layout or Prediction
        Paths, which go through the layout model. Or a prediction of any model, whose launches
        are then the inputs.
    process : Process, optional
        Needed with a layout.
    inputs : sequence of str, optional
        The waveguides of a layout to give columns for. By default, all.

    Returns
    -------
    complex array [output site, input]
        Rows follow `chip.sites`. Loss makes the columns shorter than 1. A chip's matrix differs
        from its protocol's by a common phase, and by `signs` of the schedule's last step.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> pair = wd.WaveguideArray(wd.Lattice(2, cell=wd.unit_cell("chain")), 7.854, 0.1)
    >>> process = wd.Process.preset("fused-silica-633")
    >>> abs(wd.transfer_matrix(wd.make_array_layout(pair, process), process)).round(3)
    array([[0.707, 0.707],
           [0.707, 0.707]])
    """
    if isinstance(chip, Prediction):
        if process is not None or inputs is not None:
            raise InputError("a prediction has its own process and inputs. Give it alone.")
        _refuse_nonlinear(chip, "transfer matrix")
        return chip.amplitude[:, -1].T.copy()
    expect(chip, Layout, "make_layout or read_layout(file)")
    if process is None:
        raise InputError("process is missing. A layout needs one, such as Process.preset(name).")
    launches = chip.sites if inputs is None else inputs
    return transfer_matrix(simulate_layout(chip, process, launches, record="final"))


def photon_pairs(
    prediction: Prediction, indistinguishability: float = 1.0, *, ports: Sequence[str] | None = None
) -> Floats:
    """Where two photons leave, if one goes into each of a prediction's two launches.

    Parameters
    ----------
    prediction : Prediction
        Of any model, with exactly two launches. They may be the same.
    indistinguishability : float
        The squared overlap of the photons in time, colour and polarisation: the visibility of
        their Hong–Ou–Mandel dip. 1 for identical photons, and 0 for classical particles.
    ports : sequence of str, optional
        The outputs to give rows and columns for, in this order. By default, all sites.

    Returns
    -------
    array [site, site]
        Symmetric: the probability of one photon at each of two sites, or on the diagonal of both
        at one. The upper triangle with the diagonal sums to the chance that neither is lost.

    Examples
    --------
    Identical photons leave a 50:50 coupler together.

    >>> import waveguide_designer as wd
    >>> pair = wd.WaveguideArray(wd.Lattice(2, cell=wd.unit_cell("chain")), 7.854, 0.1)
    >>> wd.photon_pairs(wd.simulate_array(pair, ["A_0", "A_1"])).round(3)
    array([[0.5, 0. ],
           [0. , 0.5]])
    """
    expect(prediction, Prediction, "simulate_layout(layout, process, [first, second])")
    chosen = slice(None) if ports is None else port_numbers(prediction, ports)
    return pairs_among(prediction, indistinguishability, chosen)


def port_numbers(prediction: Prediction, ports: Sequence[str]) -> list[int]:
    """The place of each named output among the prediction's sites."""
    numbers = [*map(prediction.geometry.index, [ports] if isinstance(ports, str) else ports)]
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError(f"ports is {shown(ports)}. Name at least one site, and each only once.")
    return numbers


def pairs_among(
    prediction: Prediction, indistinguishability: float, sites: slice | Sequence[int]
) -> Floats:
    """The rows and columns of `photon_pairs` for some sites, given by number."""
    _refuse_nonlinear(prediction, "photon pairs")
    visibility = number_between("indistinguishability", indistinguishability, 0, 1)
    if len(prediction.launches) != 2:
        raise InputError(
            f"the prediction has {len(prediction.launches)} launch(es), but a pair of photons "
            "needs two. Launch a list of two sites."
        )
    a, b = prediction.amplitude[:, -1][:, sites]
    if len(a) > MAX_PAIR_SITES:
        raise InputError(
            f"the prediction has {len(a):,} sites, but the limit for photon pairs is "
            f"{MAX_PAIR_SITES:,}. Use fewer cells."
        )
    both = np.sqrt(2 * visibility) * a * b.conj()
    factors = np.array([abs(a) ** 2, abs(b) ** 2, both.real, both.imag])
    pairs = factors.T @ factors[[1, 0, 2, 3]]
    pairs += pairs.T
    pairs[np.diag_indices(len(a))] /= 2
    # Photons that enter in the same mode bunch there already, which lengthens their state.
    pairs /= 2 * (1 + visibility * _input_overlap(prediction))
    return np.asarray(pairs.clip(min=0, out=pairs))


def _refuse_nonlinear(prediction: Prediction, what: str) -> None:
    if not prediction.is_linear:
        raise InputError(
            f"the launch has a power, and nonlinear light has no {what}. Leave out power_w."
        )


def _input_overlap(prediction: Prediction) -> float:
    states = launch_amplitudes(prediction.inputs, prediction.geometry, times=1)[1]
    return float(abs(np.vdot(*states)) ** 2)
