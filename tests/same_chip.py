"""The one meaning of "the same chip" in the tests. docs/upgrading.md gives the reasons."""

from typing import NamedTuple

import numpy as np


class Differences(NamedTuple):
    """The largest differences between two drawings of a chip, over all waveguides and all z."""

    along_um: float
    across_um: float
    phase_rad: float


SAME_CHIP = Differences(along_um=0.2, across_um=0.003, phase_rad=0.005)


def differences(first, second, process):
    """Paths are compared as curves, so they need not have the same points."""
    along_um = across_um = phase_rad = 0.0
    for site, one in first.paths():
        other = second.path(site)
        z_um = np.union1d(one.z_um, other.z_um)
        apart_um = np.hypot(*(one.position_at(z_um) - other.position_at(z_um)).T)
        phases = [_written_phase_rad(path, z_um, process) for path in (one, other)]
        along_um = max(along_um, *abs(one.z_um[[0, -1]] - other.z_um[[0, -1]]))
        across_um = max(across_um, apart_um.max())
        phase_rad = max(phase_rad, abs(phases[0] - phases[1]).max())
    return Differences(along_um, across_um, phase_rad)


def _written_phase_rad(path, z_um, process):
    """The phase that the writing speeds have given the light by each z."""
    gains = process.detuning_at(path.speed_mm_per_s[1:]) * np.diff(path.z_um) / 1000
    return np.interp(z_um, path.z_um, np.append(0, gains.cumsum()))


def assert_same_chip(first, second, process):
    assert first.sites == second.sites
    found = differences(first, second, process)
    assert all(np.less(found, SAME_CHIP)), f"{found} exceeds {SAME_CHIP}"
