"""Write a chip on a PI controller, by streaming the points that lie beside this script.

This script has never run on a machine. Try it with the laser blocked first.

It needs `pip install PIPython`, and a controller with GCS trajectories (TGA, TGS) whose three axes
are referenced, in closed loop, and count in mm. A trajectory cannot switch an output. So wire the
shutter to a digital output line, open when high. This script sets that line once the controller
has reached the point, which is about one time step late.
"""

import argparse
import csv
import time
from itertools import groupby, islice
from pathlib import Path
from typing import Any

SERVO_TIME, BUFFER_SIZE = 0x0E000200, 0x22000020


def write_chip(
    device: Any,
    table: Path,
    axes: list[str],
    trajectories: list[int],
    line: int,
    first_pass: int = 1,
) -> None:
    """Stream `table` to a connected `GCSDevice`. `axes` and `trajectories` are for X, Y and Z."""
    with table.open(encoding="utf-8", newline="") as file:
        step_s = float(next(islice(csv.DictReader(file), 1, None))["time_s"])
    servo_s = float(device.qSPA(1, SERVO_TIME)[1][SERVO_TIME])
    cycles = round(step_s / servo_s)
    # Any other step would change every writing speed.
    if abs(cycles * servo_s / step_s - 1) > 1e-4:
        raise SystemExit(
            f"The time step of {step_s:g} s is no multiple of the servo cycle of {servo_s:g} s. "
            "Build again with writer.cycle_s set to a multiple of it."
        )
    room = int(device.qSPA(1, BUFFER_SIZE)[1][BUFFER_SIZE]) - 1
    device.DIO(line, False)
    device.TGT(cycles)
    with table.open(encoding="utf-8", newline="") as file:
        for number, rows in groupby(csv.DictReader(file), lambda row: int(row["pass"])):
            if number >= first_pass:
                print(f"pass {number}", flush=True)
                write_pass(device, list(rows), axes, trajectories, line, room, step_s)


def write_pass(
    device: Any,
    rows: list[dict[str, str]],
    axes: list[str],
    trajectories: list[int],
    line: int,
    room: int,
    step_s: float,
) -> None:
    """Keep the buffer filled, and follow the controller's progress with the shutter."""
    points = [[float(row[key]) for key in ("x_mm", "y_mm", "z_mm")] for row in rows]
    device.MOV(axes, points[0])
    while not all(device.qONT(axes).values()):
        time.sleep(step_s)
    device.TGC(trajectories)
    sent, is_open = min(room, len(points)), False
    for point in points[:sent]:
        device.TGA(trajectories, point)
    try:
        device.TGS(trajectories)
        if sent == len(points):
            device.TGF(trajectories)
        while waiting := device.qTGL(trajectories[0])[trajectories[0]]:
            if is_open != (rows[max(sent - waiting - 1, 0)]["shutter"] == "1"):
                is_open = not is_open
                device.DIO(line, is_open)
            if sent < len(points) and waiting < room:
                device.TGA(trajectories, points[sent])
                sent += 1
                if sent == len(points):
                    device.TGF(trajectories)
        if sent < len(points):
            raise SystemExit("The controller ran out of points. Lengthen writer.time_step_s.")
    except BaseException:
        device.STP(noraise=True)
        raise
    finally:
        device.DIO(line, False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--usb", help="the controller's serial number")
    parser.add_argument("--host", help="or its network address")
    parser.add_argument("--axes", nargs=3, required=True, metavar=("X", "Y", "Z"))
    parser.add_argument("--line", type=int, required=True, help="the shutter's digital output")
    parser.add_argument("--first-pass", type=int, default=1, help="to go on after a stop")
    given = parser.parse_args()
    if bool(given.usb) == bool(given.host):
        parser.error("give either --usb or --host")
    from pipython import GCSDevice

    with GCSDevice() as device:
        if given.usb:
            device.ConnectUSB(serialnum=given.usb)
        else:
            device.ConnectTCPIP(ipaddress=given.host)
        # Trajectory n drives the controller's n-th axis.
        trajectories = [device.allaxes.index(axis) + 1 for axis in given.axes]
        table = Path(__file__).with_suffix(".csv")
        write_chip(device, table, given.axes, trajectories, given.line, given.first_pass)


if __name__ == "__main__":
    main()
