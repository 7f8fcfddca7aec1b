"""Write a chip on a Newport XPS, from the table of passes that lies beside this script.

This script has never run on a machine. Try it with the laser blocked first.

It needs `pip install newportxps`, and a MultipleAxes group that is homed, counts in mm, and has
the axes X, Y and Z in this order. Wire the shutter to a digital output, so that a set bit opens it.
Events at the start of two elements of each pass switch that bit.
"""

import argparse
import csv
import getpass
from pathlib import Path
from typing import Any


def write_chip(
    xps: Any, table: Path, group: str, output: str, bit: int, first_pass: int = 1
) -> None:
    """Run the passes of `table` on a connected `NewportXPS`."""
    driver, socket, mask = xps._xps, xps._sid, 1 << bit

    def call(command: str, *arguments: object) -> Any:
        error, answer = getattr(driver, command)(socket, *arguments)
        xps.check_error(error, msg=command)
        return answer

    def switch_at(element: str, value: int) -> Any:
        trigger = ("Always", f"{group}.PVT.ElementNumberStart"), ("0", element), *[("0", "0")] * 3
        call("EventExtendedConfigurationTriggerSet", *trigger)
        action = (f"{output}.DOSet",), (str(mask),), (str(value),), ("0",), ("0",)
        call("EventExtendedConfigurationActionSet", *action)
        return call("EventExtendedStart")

    with table.open(encoding="utf-8", newline="") as file:
        passes = [row for row in csv.DictReader(file) if int(row["pass"]) >= first_pass]
    call("GPIODigitalSet", output, mask, 0)
    # The controller checks every file before the first is written, so that none fails midway.
    for row in passes:
        path = table.parent / row["file"]
        xps.upload_trajectory(path.name, path.read_text(encoding="ascii").rstrip())
        call("MultipleAxesPVTVerification", group, path.name)
    for row in passes:
        print(f"pass {row['pass']} of {passes[-1]['pass']}", flush=True)
        call("GroupMoveAbsolute", group, [row["x_mm"], row["y_mm"], row["z_mm"]])
        events = []
        try:
            events.append(switch_at(row["close_element"], 0))
            events.append(switch_at(row["open_element"], mask))
            for _ in range(int(row["repeats"])):
                call("MultipleAxesPVTExecution", group, Path(row["file"]).name, 1)
        finally:
            for event in reversed(events):
                driver.EventExtendedRemove(socket, event)
            call("GPIODigitalSet", output, mask, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("host", help="the controller's address")
    parser.add_argument("--group", required=True, help="the MultipleAxes group, such as XYZ")
    parser.add_argument("--output", required=True, help="the shutter's port, such as GPIO3.DO")
    parser.add_argument("--bit", type=int, required=True, help="its bit there, counted from 0")
    parser.add_argument("--user", default="Administrator", help="for the upload of the files")
    parser.add_argument("--first-pass", type=int, default=1, help="to go on after a stop")
    given = parser.parse_args()
    from newportxps import NewportXPS

    xps = NewportXPS(given.host, username=given.user, password=getpass.getpass())
    table = Path(__file__).with_suffix(".csv")
    write_chip(xps, table, given.group, given.output, given.bit, given.first_pass)


if __name__ == "__main__":
    main()
