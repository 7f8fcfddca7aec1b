"""The ideal and layout models against general solvers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from measuring import LAYOUTS, Figure, in_new_process, peak_memory_mb, timed

import waveguide_designer as wd
from waveguide_designer.arrays import Complexes

PERIODS = 100


def _dense_launch(sites: int) -> Complexes:
    state = np.random.default_rng(0).normal(size=2 * sites).view(complex)
    state /= np.linalg.norm(state)
    return state


def _ours(cells: int, state: Complexes, periods: int = PERIODS) -> Complexes:
    run = wd.simulate_ideal(
        wd.preset("fermionic-trs"), wd.Lattice(cells, cells), state, periods, record="final"
    )
    return run.amplitude[0, 0]


def _memory_mb(cells: int) -> float:
    _ours(cells, _dense_launch(4 * cells**2))
    return peak_memory_mb()


def _scipy(steps: list, state: Complexes) -> Complexes:
    from scipy.sparse.linalg import expm_multiply

    for hamiltonian in steps:
        state = expm_multiply(hamiltonian, state)
    return state


def _qutip(steps: list, state: Complexes) -> Complexes:
    import qutip

    ket, options = qutip.Qobj(state), {"atol": 1e-8 / np.sqrt(len(state)), "rtol": 1e-6}
    for hamiltonian in steps:
        ket = qutip.sesolve(hamiltonian, ket, [0, 1 / 6], options=options).states[-1]
    return ket.full()[:, 0]


def ideal() -> Iterator[Figure]:
    """Ours includes its set-up. The peers get their matrices ready-made, and run one period."""
    import qutip

    from waveguide_designer.model.hamiltonian import step_hamiltonian

    for cells, label in ((50, "10⁴ sites"), (500, "10⁶ sites")):
        lattice, state = wd.Lattice(cells, cells), _dense_launch(4 * cells**2)
        steps = [step_hamiltonian(wd.preset("fermionic-trs"), n, lattice) for n in range(6)]
        after_one = _ours(cells, state, 1)
        seconds = timed(partial(_ours, cells, state), 7)[0] / PERIODS
        yield Figure(f"{label}: one period", 1000 * seconds, "ms")
        peers = {
            "expm_multiply": (partial(_scipy, [-1j / 6 * step for step in steps], state), 150),
            "QuTiP sesolve": (partial(_qutip, [qutip.Qobj(step) for step in steps], state), 400),
        }
        for name, (peer, target) in peers.items():
            peer_seconds, answer = timed(peer, 5 if cells < 100 else 1)
            yield Figure(
                f"{label}: speed against {name}", peer_seconds / seconds, "×", at_least=target
            )
            yield Figure(
                f"{label}: distance from {name}", np.linalg.norm(answer - after_one), at_most=1e-4
            )
    copying = timed(partial(np.copyto, state.copy(), state), 30)[0]
    yield Figure("10⁶ sites: a step against a memory copy", seconds / 6 / copying, "×", at_most=2)
    yield Figure(
        "10⁶ sites: peak memory of the process", in_new_process(_memory_mb, 500), "MB", at_most=300
    )


def layout() -> Iterator[Figure]:
    """The peer restarts at each corner, with the quickest method and tolerance that reach 1e-6."""
    from independent.coupled_ode import CoupledModes

    design = wd.load_design(LAYOUTS / "fermionic-trs.toml")
    paths, terms = wd.make_chip(design).layout, design.process.corrections
    process = design.process.replace(corrections=terms.replace(bend_phase_mm=0, bend_loss_mm=0))
    seconds, run = timed(partial(wd.simulate_layout, paths, process, "A_2_0"), 20)
    peer, start = CoupledModes(paths, process), run.amplitude[0, 0]
    exact = peer.solve(start, 1e-11)
    tries = [
        timed(partial(peer.solve, start, tolerance, method), 2)
        for method in ("RK45", "DOP853")
        for tolerance in (1e-5, 1e-6, 1e-7, 1e-8)
    ]
    quickest = min(taken for taken, answer in tries if abs(answer - exact).max() < 1e-6)
    yield Figure("fermionic chip, one launch", 1000 * seconds, "ms")
    yield Figure(
        "largest error of an amplitude", abs(run.amplitude[0, -1] - exact).max(), at_most=1e-6
    )
    yield Figure("speed against solve_ivp", quickest / seconds, "×", at_least=30)
    for file in sorted(LAYOUTS.glob("*.toml")):
        design, paths = wd.load_design(file), wd.read_layout(file.with_suffix(".gds"))
        target = wd.simulate_ideal(design.make_protocol(), design.make_lattice(), paths.sites)
        worst = wd.similarity(target, wd.simulate_layout(paths, design.process, paths.sites))
        label = f"{file.stem}.gds, {paths.length_mm:.1f} mm: 1 − worst similarity"
        yield Figure(label, 1 - worst, at_most=0.0005 if file.stem == "fermionic-trs" else 0.005)
