"""Runs the scripts that go with a table of motion: through the makers' libraries, on imitations.

No connection is opened. Each library's transport is replaced by a call of the imitation.
"""

import runpy
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from independent.controllers import Pi, Xps, zaber_rows

import waveguide_designer as wd

TABLES = {"newport-xps": "chip.xps.csv", "zaber": "chip.zaber.csv", "pi": "chip.pi.csv"}


def script_of(table):
    return runpy.run_path(str(table.with_suffix(".py")))["write_chip"]


def run_on_xps(table, controller):
    library = pytest.importorskip("newportxps.newportxps")
    # The constructor would connect.
    xps = library.NewportXPS.__new__(library.NewportXPS)
    xps._xps, xps._sid, xps.ftpargs, xps.ftphome = library.XPS(), 0, {}, ""
    xps._xps.Send = lambda _, command: controller.answer(command)
    xps.ftpconn = Mock(put=lambda text, name: controller.files.update({name: text}))
    script_of(table)(xps, table, "XYZ", "GPIO3.DO", 2)
    return controller


def run_on_pi(table, controller):
    library = pytest.importorskip("pipython.pidevice.gcs2.gcs2commands")
    device = library.GCS2Commands(SimpleNamespace(send=controller.send, read=controller.read))
    device.initparamconv = lambda: None
    script_of(table)(device, table, ["1", "2", "3"], [1, 2, 3], 1)
    return controller


def played_rows(layout, process, writer, folder):
    """Write the program, and return the rows of time, position, velocity and shutter it gives."""
    wd.write_machine_code(layout, process, writer, table := folder / TABLES[writer.dialect])
    if writer.dialect == "zaber":
        return zaber_rows(table)
    if writer.dialect == "pi":
        return run_on_pi(table, Pi()).rows
    return np.array(run_on_xps(table, Xps()).rows)


def misses(exposure_in_glass, path):
    """The focus's largest miss across a path in nm, and that of the speed away from its changes."""
    z, x, y, speed = exposure_in_glass
    inside = (z > path.z_um[0]) & (z < path.z_um[-1])
    across = np.hypot(*(np.column_stack([x, y])[inside] - path.position_at(z[inside])).T)
    speeds = path.speed_mm_per_s
    changes_um = path.z_um[np.r_[0, 1 + np.flatnonzero(np.diff(speeds[1:])), -1]]
    following = np.searchsorted(changes_um, z).clip(1, len(changes_um) - 1)
    distance_um = np.minimum(z - changes_um[following - 1], changes_um[following] - z)
    # A ramp lasts under 10 ms, and a time step of 10 ms spreads it over two more on each side.
    steady = inside & (distance_um > 25 * speeds.max())
    assert steady.mean() > 0.1
    wanted = speeds[np.searchsorted(path.z_um, z[steady])]
    return 1000 * across.max(), abs(speed[steady] / wanted - 1).max()
