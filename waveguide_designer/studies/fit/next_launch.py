"""Which site to light next, so that a fit learns most (D-optimal design).

Five parameters count: a factor on all couplings, the depth gradient, the speed curve, the writing
drift and the depth scale. Each is measured in units of its prior standard deviation, so the prior's
information is the unit matrix. A launch adds the Fisher information

    F_ab = Σ_sites (∂q/∂θ_a) (∂q/∂θ_b) / σ²,

where q is the square root of a site's fraction of the power, whose noise σ is about the same for
bright and dark sites. The best launch maximises det(1 + F of the measured launches + its own F).
"""

import numpy as np

from ...glass.process import Process
from ...lab.fitting.parameters import BUDGETED, UNEVEN
from ...simulation.ensemble import ROUGHLY_NEGLIGIBLE_PER_MM, Ensemble, Faults
from ...simulation.launch import launch_into_layout
from ..coverage import at_input
from ..process_errors import faults_of
from .observation import stabilised
from .written_chip import WrittenChip

# To bound the time, a large chip has fewer sites tried.
_MOST_CANDIDATES_TIMES_WAVEGUIDES = 4000
_FEWEST_CANDIDATES = 4
_PRIOR_SIGMAS = {"coupling": 0.05} | {name: UNEVEN[name].assumed for name in BUDGETED}
# Of the finite differences: small enough for the light to change linearly.
_STEP_IN_SIGMAS = 0.02
# σ, for 2 % of noise on a site that has a tenth of the light.
_NOISE = 0.003


def most_helpful_launch(chip: WrittenChip, process: Process) -> str | None:
    """The best site of this chip, or None if all that reach the input facet have been lit."""
    layout, measured = chip.layout, chip.launches
    lit = {launch.site for launch in measured}
    sites = [site for site in np.array(layout.sites)[at_input(layout)].tolist() if site not in lit]
    if not sites:
        return None
    # At random, since a fixed stride could meet only one sublattice.
    count = max(_MOST_CANDIDATES_TIMES_WAVEGUIDES // len(layout), _FEWEST_CANDIDATES)
    candidates = np.random.default_rng(0).permutation(sites)[:count].tolist()
    launches, states = launch_into_layout([*measured, *candidates], layout, times=1)

    # Copy 0 of the chip is unchanged, and copy n has parameter n changed by one step.
    changes = {
        name: _STEP_IN_SIGMAS * sigma * (np.arange(len(_PRIOR_SIGMAS) + 1) == copy)
        for copy, (name, sigma) in enumerate(_PRIOR_SIGMAS.items(), start=1)
    }
    # A ranking needs neither the loss in bends nor the weakest couplings.
    lossless = process.replace(radiation=None)
    copies = Ensemble(layout, lossless, states, Faults(), launches, ROUGHLY_NEGLIGIBLE_PER_MM)
    powers = copies.outputs(faults_of(layout, process, changes))
    roots = stabilised(powers / powers.sum(axis=2, keepdims=True))
    derivatives = (roots[1:] - roots[0]) / (_STEP_IN_SIGMAS * _NOISE)
    # a and b are parameters, l is the launch, and s the site at the output.
    information = np.einsum("als,bls->lab", derivatives, derivatives)
    so_far = np.eye(len(_PRIOR_SIGMAS)) + information[: len(measured)].sum(axis=0)
    log_determinants = np.linalg.slogdet(so_far + information[len(measured) :])[1]
    return str(candidates[log_determinants.argmax()])
