"""The ideal and layout models against other solvers, by processor time and taking turns."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from measuring import LAYOUTS, Figure, in_new_process, peak_memory_mb
from scipy import sparse

import waveguide_designer as wd
from waveguide_designer.base.arrays import Complexes
from waveguide_designer.model.hamiltonian import step_hamiltonian
from waveguide_designer.model.preset_values import PAPER_SETS

PERIODS = 100
# Off perfect coupling, so that no entry of a step is zero.
HONEYCOMB_DRIVE = wd.preset("three-step-honeycomb", J="0.8Jp", delta=1)


def in_turns(rounds: int, **works: Callable[[], Complexes]) -> tuple[dict, dict]:
    """The least processor time of each work in seconds, and its result."""
    seconds, results = dict.fromkeys(works, math.inf), {}
    for _ in range(rounds):
        for name, work in works.items():
            start = time.process_time()
            results[name] = work()
            seconds[name] = min(seconds[name], time.process_time() - start)
    return seconds, results


def _dense_launch(sites: int) -> Complexes:
    state = np.random.default_rng(0).normal(size=2 * sites).view(complex)
    state /= np.linalg.norm(state)
    return state


def _ours(
    protocol: wd.Protocol, lattice: wd.Lattice, state: Complexes, periods: int = PERIODS
) -> Complexes:
    return wd.simulate_ideal(protocol, lattice, state, periods, record="final").amplitude[0, 0]


def _memory_mb(cells: int) -> float:
    _ours(wd.preset("fermionic-trs"), wd.Lattice(cells, cells), _dense_launch(4 * cells**2))
    return peak_memory_mb()


def _step_matrix(exponent: sparse.csr_array) -> sparse.csr_array:
    """The exponential of a pairwise step, which is as sparse as the step, with short indices."""
    total = term = sparse.eye_array(exponent.shape[0], dtype=complex, format="csr")
    for order in range(1, 24):
        term = term @ exponent / order
        total = total + term
    indices = (part.astype(np.int32) for part in (total.indices, total.indptr))
    return sparse.csr_array((total.data, *indices), shape=total.shape)


def _by_matrices(steps: list, state: Complexes) -> Complexes:
    for step in steps * PERIODS:
        state = step @ state
    return state


def _by_expm_multiply(exponents: list, state: Complexes) -> Complexes:
    from scipy.sparse.linalg import expm_multiply

    for exponent in exponents:
        state = expm_multiply(exponent, state)
    return state


def _by_sesolve(steps: list, state: Complexes) -> Complexes:
    import qutip

    ket, options = qutip.Qobj(state), {"atol": 1e-8 / np.sqrt(len(state)), "rtol": 1e-6}
    for hamiltonian in steps:
        ket = qutip.sesolve(hamiltonian, ket, [0, 1], options=options).states[-1]
    return ket.full()[:, 0]


def _exponents(protocol: wd.Protocol, lattice: wd.Lattice) -> list:
    steps = enumerate(protocol.durations)
    return [-1j * duration * step_hamiltonian(protocol, n, lattice) for n, duration in steps]


def ideal() -> Iterator[Figure]:
    """SciPy's best case is to make each step's matrix once, and that is not timed.

    Ours is a repeated call: it checks and scales the launch, but has its rotations ready too.
    """
    fermionic = wd.preset("fermionic-trs")
    for label, protocol, cells, rounds, target in (
        ("10⁴ sites", fermionic, (50, 50), 30, 20),
        ("10⁶ sites", fermionic, (500, 500), 3, 20),
        ("honeycomb, 10⁶ sites", HONEYCOMB_DRIVE, (1000, 500), 3, 5),
    ):
        lattice = wd.Lattice(*cells, cell=protocol.cell)
        state, steps = (
            _dense_launch(len(lattice)),
            [*map(_step_matrix, _exponents(protocol, lattice))],
        )
        seconds, answers = in_turns(
            rounds,
            ours=partial(_ours, protocol, lattice, state),
            scipy=partial(_by_matrices, steps, state),
        )
        ratio, distance = seconds["scipy"] / seconds["ours"], answers["scipy"] - answers["ours"]
        yield Figure(f"{label}: one period", 1000 * seconds["ours"] / PERIODS, "ms")
        yield Figure(f"{label}: speed against SciPy's step matrices", ratio, "×", at_least=target)
        yield Figure(f"{label}: distance from SciPy", np.linalg.norm(distance), at_most=1e-11)
    yield Figure(
        "10⁶ sites: peak memory of the process", in_new_process(_memory_mb, 500), "MB", at_most=300
    )
    yield from _general_solvers(fermionic, wd.Lattice(50, 50))


def _general_solvers(protocol: wd.Protocol, lattice: wd.Lattice) -> Iterator[Figure]:
    """These do not use that the steps repeat, so this is not their library's best case."""
    import qutip

    state, exponents = _dense_launch(len(lattice)), _exponents(protocol, lattice)
    seconds, answers = in_turns(
        5,
        ours=partial(_ours, protocol, lattice, state),
        expm_multiply=partial(_by_expm_multiply, exponents, state),
        sesolve=partial(_by_sesolve, [qutip.Qobj(1j * exponent) for exponent in exponents], state),
    )
    for name in ("expm_multiply", "sesolve"):
        distance = np.linalg.norm(answers[name] - _ours(protocol, lattice, state, 1))
        yield Figure(
            f"10⁴ sites: speed against {name}", PERIODS * seconds[name] / seconds["ours"], "×"
        )
        yield Figure(f"10⁴ sites: distance from {name}", distance, at_most=1e-4)


def _by_fixed_steps(peer: Callable, state: Complexes, step_um: float) -> Complexes:
    """Classical Runge–Kutta from corner to corner, with none of an adaptive solver's overhead."""
    for segment, (start, end) in enumerate(pairwise(peer.corners)):
        count = math.ceil((end - start) / step_um)
        h = (end - start) / count
        for z in start + h * np.arange(count):
            k1 = peer(z, state, segment)
            k2 = peer(z + h / 2, state + h / 2 * k1, segment)
            k3 = peer(z + h / 2, state + h / 2 * k2, segment)
            state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + peer(z + h, state + h * k3, segment))
    return state


def layout() -> Iterator[Figure]:
    """The peer restarts at each corner, with the quickest method, step and reach that give 1e-6."""
    from independent.coupled_ode import CoupledModes

    design = wd.load_design(LAYOUTS / "fermionic-trs.toml")
    paths, terms = wd.make_chip(design).layout, design.process.corrections
    process = design.process.replace(corrections=terms.replace(bend_phase_mm=0, bend_loss_mm=0))
    start = np.eye(len(paths), dtype=complex)[paths.index("A_2_0")]
    exact = CoupledModes(paths, process).solve(start, 1e-11)
    works = {"ours": lambda: wd.simulate_layout(paths, process, "A_2_0").amplitude[0, -1]}
    for reach_um in (45, 60):
        peer = CoupledModes(paths, process, reach_um)
        for step_um in (25, 50, 100):
            works[f"{reach_um} {step_um}"] = partial(_by_fixed_steps, peer, start, step_um)
        for method in ("RK45", "DOP853"):
            for tolerance in (1e-5, 1e-6, 1e-7, 1e-8):
                works[f"{reach_um} {method} {tolerance}"] = partial(
                    peer.solve, start, tolerance, method
                )
    seconds, answers = in_turns(1, **works)
    errors = {name: abs(answer - exact).max() for name, answer in answers.items()}
    best = min((n for n in works if n != "ours" and errors[n] < 1e-6), key=seconds.__getitem__)
    seconds, _ = in_turns(5, ours=works["ours"], peer=works[best])
    yield Figure("fermionic chip, one launch", 1000 * seconds["ours"], "ms")
    yield Figure("largest error of an amplitude", errors["ours"], at_most=1e-6)
    yield Figure(
        "speed against the best of solve_ivp and fixed steps",
        seconds["peer"] / seconds["ours"],
        "×",
        at_least=30,
    )
    for file in (LAYOUTS / f"{name}.toml" for name in PAPER_SETS):
        design, paths = wd.load_design(file), wd.read_layout(file.with_suffix(".gds"))
        target = design.replace(launch={"sites": paths.sites}).simulate_ideal()
        worst = wd.similarity(target, wd.simulate_layout(paths, design.process, paths.sites))
        label = f"{file.stem}.gds, {paths.length_mm:.1f} mm: 1 − worst similarity"
        yield Figure(label, 1 - worst, at_most=0.0005 if file.stem == "fermionic-trs" else 0.005)
