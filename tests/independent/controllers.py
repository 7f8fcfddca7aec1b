"""Imitations of an XPS, a Zaber and a PI controller, from their makers' descriptions.

They know nothing of how the files were made, and nothing here opens a connection. Each gives rows
of time, X, Y, Z, three velocities and the shutter, which holds until the next row.
"""

import csv
import re

import numpy as np


def zaber_rows(path):
    """Times count from the row before, positions are absolute, and actions follow their point."""
    rows, seconds, shutter = [], 0.0, None
    with path.open(encoding="ascii", newline="") as file:
        for number, row in enumerate(csv.DictReader(file)):
            assert (float(row["Time (s)"]) > 0) == (number > 0)
            seconds += float(row["Time (s)"])
            if row["Actions"]:
                shutter = int(re.fullmatch(r"io set do 1 ([01])", row["Actions"])[1])
            columns = [
                f"{a} {what}" for what in ("Position (mm)", "Velocity (mm/s)") for a in "XYZ"
            ]
            rows.append([seconds, *(float(row[column]) for column in columns), shutter])
    return np.array(rows, dtype=float)


class Xps:
    """Answers the text commands of an XPS with the group XYZ, and a shutter on GPIO3.DO."""

    def __init__(self, failing_run=None):
        self.files, self.verified, self.events, self.rows = {}, set(), {}, []
        self.place, self.shutter, self.seconds = None, None, 0.0
        self._runs, self._failing_run, self._next_event = 0, failing_run, 0

    def answer(self, command):
        name, inside = re.fullmatch(r"(\w+)\((.*)\)", command).groups()
        return getattr(self, name)(*inside.split(",")) or (0, "")

    def GPIODigitalSet(self, port, mask, value):
        assert (port, mask) == ("GPIO3.DO", "4")
        self.shutter = int(value) // 4

    def GroupMoveAbsolute(self, group, *place):
        assert group == "XYZ" and self.shutter == 0
        assert self.place is None or abs(self.place - np.array(place, float)).max() < 1e-9
        self.place = np.array(place, float)

    def EventExtendedConfigurationTriggerSet(self, *words):
        assert (words[0], words[5]) == ("Always", "XYZ.PVT.ElementNumberStart")
        self._element = int(words[6])

    def EventExtendedConfigurationActionSet(self, action, mask, value, *_):
        self._action = action.removesuffix(".DOSet"), mask, value

    def EventExtendedStart(self, _):
        self._next_event += 1
        self.events[self._next_event] = self._element, self._action
        return 0, str(self._next_event)

    def EventExtendedRemove(self, number):
        del self.events[int(number)]

    def _elements(self, name):
        return np.array([line.split(",") for line in self.files[name].split("\n")], float)

    def MultipleAxesPVTVerification(self, _, name):
        elements = self._elements(name)
        assert elements.shape[1] == 7 and (elements[:, 0] > 0).all()
        assert not elements[-1, 2::2].any(), "the last velocities must be 0"
        self.verified.add(name)

    def MultipleAxesPVTExecution(self, _, name, times):
        assert name in self.verified and times == "1"
        self._runs += 1
        actions, velocity = dict(self.events.values()), np.zeros(3)
        for number, element in enumerate(self._elements(name), start=1):
            if number in actions:
                self.GPIODigitalSet(*actions[number])
            if self.shutter and self._runs == self._failing_run:
                return -25, ""
            self.rows.append([self.seconds, *self.place, *velocity, self.shutter])
            self.seconds, velocity = self.seconds + element[0], element[2::2]
            self.place = self.place + element[1::2]
        return None


class Pi:
    """Answers GCS commands. It plays a point for every fourth command while a trajectory runs."""

    SERVO_S, BUFFER = 5e-5, 32

    def __init__(self, commands_per_point=4):
        self.buffer, self.points, self.running, self.finishing = [], [], False, False
        self.shutter, self.step_s, self.place = None, None, None
        self._commands, self._commands_per_point = 0, commands_per_point

    def send(self, command):
        name, *words = command.split()
        if name in ("TGA", "MOV"):
            assert words[::2] == ["1", "2", "3"]
            point = [float(word) for word in words[1::2]]
            if name == "MOV":
                assert not self.shutter and not self.running
                assert self.place in (None, point), "a pass starts where the last one ended"
            else:
                self.buffer.append(point)
                assert len(self.buffer) <= self.BUFFER
        elif name == "TGS":
            assert len(self.buffer) >= 4
            self.running, self.finishing = True, False
        elif name == "TGT":
            self.step_s = int(words[0]) * self.SERVO_S
        elif name == "DIO":
            assert words[0] == "1"
            self.shutter = int(words[1])
            if self.points:
                self.points[-1][3] = self.shutter
        elif name == "TGF":
            self.finishing = True
        else:
            assert name in ("TGC", "STP"), command
            self.buffer, self.running = [], False
        self._tick()

    def read(self, command, gcsdata=0):
        self._tick()
        name, *words = command.split()
        if name == "SPA?":
            value = {0x0E000200: self.SERVO_S, 0x22000020: self.BUFFER}[int(words[1], 0)]
            return f"1 {hex(int(words[1], 0))}={value}\n"
        if name == "ONT?":
            return "1=1 \n2=1 \n3=1\n"
        if name == "HPA?":
            return "0xE000200=\t0\t1\tFLOAT\tservo\n0x22000020=\t0\t1\tINT\tbuffer\n"
        assert name == "TGL?", command
        return f"1={len(self.buffer)}\n"

    def _tick(self):
        self._commands += 1
        if self.running and self._commands % self._commands_per_point == 0:
            self.place = self.buffer.pop(0)
            self.points.append([*self.place, self.shutter])
            self.running = bool(self.buffer)

    @property
    def rows(self):
        """Its points are joined by straight lines, so it has no velocities."""
        points = np.array(self.points)
        times = self.step_s * np.arange(len(points))
        return np.column_stack(
            [times, points[:, :3], np.full((len(points), 3), np.nan), points[:, 3]]
        )


def exposures_of(rows, samples=4):
    """For each opening of the shutter, samples of X, Y, Z and speed. And the top acceleration."""
    s, step = np.linspace(0, 1, samples + 1)[1:, None, None], np.diff(rows[:, :1], axis=0)
    mean = np.diff(rows[:, 1:4], axis=0) / step
    joined_by_lines = np.isnan(rows[0, 4])
    v0, v1 = (mean, mean) if joined_by_lines else (rows[:-1, 4:7], rows[1:, 4:7])
    square, cube = 3 * mean - 2 * v0 - v1, v0 + v1 - 2 * mean
    place = rows[:-1, 1:4] + step * s * (v0 + s * (square + s * cube))
    speed = np.linalg.norm(v0 + s * (2 * square + 3 * s * cube), axis=-1, keepdims=True)
    played = np.concatenate([place, speed], axis=-1).swapaxes(0, 1)
    changes = (
        np.diff(mean, axis=0) / step[1:]
        if joined_by_lines
        else [2 * square / step, (2 * square + 6 * cube) / step]
    )
    spans = np.flatnonzero(np.diff(rows[:, 7])).reshape(-1, 2) + 1
    exposures = [
        np.vstack([[*rows[a, 1:4], np.linalg.norm(v0[a])], *played[a:b]]) for a, b in spans
    ]
    return exposures, np.linalg.norm(changes, axis=-1).max()
