"""Which further launch would tell a fit most: the largest determinant of the Fisher information."""

import numpy as np

from ...glass.process import Process
from ...lab.fitting.parameters import BUDGETED, UNEVEN
from ...simulation.ensemble import ROUGHLY_NEGLIGIBLE_PER_MM, Ensemble, Faults
from ...simulation.launch import launch_into_layout
from ..coverage import at_input
from ..process_errors import faults_of
from .observation import stabilised
from .written_chip import WrittenChip

# Candidates times waveguides may reach the first value, but there are never fewer than the second.
_WORK, _FEWEST = 4000, 4
_SIZES = {"coupling": 0.05} | {name: UNEVEN[name].assumed for name in BUDGETED}
# The share of those sizes that is tried, and the noise of a stabilised share.
_STEP, _NOISE = 0.02, 0.003


def most_helpful_launch(chip: WrittenChip, glass: Process) -> str | None:
    """The site that would shrink the joint uncertainty of the coupling and the unevenness most."""
    layout, done = chip.layout, chip.launches
    reachable, lit = at_input(layout), {launch.site for launch in done}
    sites = [s for s, open_ in zip(layout.sites, reachable, strict=True) if open_ and s not in lit]
    if not sites:
        return None
    # Every nth site would always be of the same kind.
    sites = (
        np.random.default_rng(0).permutation(sites)[: max(_WORK // len(layout), _FEWEST)].tolist()
    )
    launches, states = launch_into_layout([*done, *sites], layout, times=1)
    steps = _STEP * np.eye(len(_SIZES), len(_SIZES) + 1, 1) * np.c_[list(_SIZES.values())]
    faults = faults_of(layout, glass, dict(zip(_SIZES, steps, strict=True)))
    outputs = Ensemble(
        layout, glass.replace(radiation=None), states, Faults(), launches, ROUGHLY_NEGLIGIBLE_PER_MM
    ).outputs(faults)
    shares = stabilised(outputs / outputs.sum(axis=2, keepdims=True))
    derivatives = (shares[1:] - shares[0]) / (_STEP * _NOISE)
    information = np.einsum("als,bls->lab", derivatives, derivatives)
    known = np.eye(len(_SIZES)) + information[: len(done)].sum(axis=0)
    return str(sites[np.linalg.slogdet(known + information[len(done) :])[1].argmax()])
