"""Write a chip on a Zaber controller, from the PVT table that lies beside this script.

This script has never run on a machine. Try it with the laser blocked first.

It needs `pip install zaber-motion`, and three homed axes on one controller that supports PVT. The
table's column Actions switches the shutter. Unless the design changed it, that is digital output 1.
"""

import argparse
from pathlib import Path
from typing import Any


def write_chip(device: Any, table: Path, axes: list[int]) -> None:
    """Run `table` on a connected `Device`, whose axis numbers for X, Y and Z are `axes`."""
    from zaber_motion.ascii import PvtPoint, PvtSequence

    items: list[Any] = PvtSequence.load_sequence_data(str(table)).sequence_data
    # The table starts with a point at rest, followed by the actions that close the shutter.
    second_point = next(n for n, item in enumerate(items) if n and isinstance(item, PvtPoint))
    start, closing = items[0], items[1:second_point]
    sequence = device.pvt.get_sequence(1)

    def run(some: list[Any]) -> None:
        sequence.disable()
        sequence.setup_live(*axes)
        sequence.submit_sequence_data(some)
        sequence.wait_until_idle()

    run(closing)
    for number, position in zip(axes, start.positions, strict=True):
        device.get_axis(number).move_absolute(position.value, position.unit)
    try:
        run(items)
    except BaseException:
        try:
            device.all_axes.stop()
        finally:
            run(closing)
        raise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", help="the serial port, such as COM3")
    parser.add_argument("--device", type=int, default=1, help="the controller's address")
    parser.add_argument("--axes", type=int, nargs=3, required=True, metavar=("X", "Y", "Z"))
    given = parser.parse_args()
    from zaber_motion.ascii import Connection

    with Connection.open_serial_port(given.port) as connection:
        device = connection.get_device(given.device)
        device.identify()
        write_chip(device, Path(__file__).with_suffix(".csv"), given.axes)


if __name__ == "__main__":
    main()
