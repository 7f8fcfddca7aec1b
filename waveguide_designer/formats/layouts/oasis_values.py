"""The values that OASIS records are made of: numbers, strings, point lists and repetitions."""

import struct

import numpy as np

from ...base.arrays import Complexes, Ints
from .shapes import DamagedFile, Tally

_DIRECTIONS = np.array([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)])
_REPEAT_AXES: dict[int, list[complex]] = {1: [1, 1j], 2: [1], 3: [1j]}
# Eight bytes hold 56 bits, far more than a chip needs, and stay clear of overflow.
_LONGEST_NUMBER_BYTES = 8


class Values:
    """Reads values one after the other. Past the end of the bytes it raises an IndexError."""

    def __init__(self, content: bytes, position: int = 0) -> None:
        self.content, self.position = content, position

    def byte(self) -> int:
        self.position += 1
        return self.content[self.position - 1]

    def raw(self, count: int) -> bytes:
        self.position += count
        if self.position > len(self.content):
            raise IndexError
        return self.content[self.position - count : self.position]

    def unsigned(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            digit = self.content[self.position]
            self.position += 1
            number |= (digit & 0x7F) << shift
            if digit < 0x80:
                return number
        raise DamagedFile("a number has over 64 bits")

    def signed(self) -> int:
        number = self.unsigned()
        return -(number >> 1) if number & 1 else number >> 1

    def string(self) -> bytes:
        return self.raw(self.unsigned())

    def real(self, form: int | None = None) -> float:
        """A whole number, its reciprocal, a ratio, or a float. Odd forms below 6 are negative."""
        form = self.unsigned() if form is None else form
        if form >= 6:
            layout = struct.Struct({6: "<f", 7: "<d"}[form])
            return float(layout.unpack(self.raw(layout.size))[0])
        above = 1 if form in (2, 3) else self.unsigned()
        return (-above if form % 2 else above) / (1 if form < 2 else self.unsigned())

    def _peek(self, most: int) -> tuple[Ints, Ints]:
        """Up to `most` coming unsigned numbers, and the position after each."""
        window = np.frombuffer(self.content, np.uint8)[self.position :]
        # Most numbers are short, so a short look ahead usually holds them all.
        for bytes_each in (3, _LONGEST_NUMBER_BYTES):
            ends = np.flatnonzero(window[: most * bytes_each] < 0x80)[:most]
            if len(ends) == most:
                break
        lengths = np.diff(ends, prepend=-1)
        numbers = window[ends].astype(np.int64)
        for back in range(1, min(lengths.max(initial=0), _LONGEST_NUMBER_BYTES)):
            numbers = np.where(lengths > back, numbers << 7 | window[ends - back] & 0x7F, numbers)
        return np.where(lengths > _LONGEST_NUMBER_BYTES, -1, numbers), self.position + ends + 1

    def _take(self, numbers: Ints, ends: Ints, count: int) -> Ints:
        if count:
            self.position = int(ends[count - 1])
        if (numbers[:count] < 0).any():
            raise DamagedFile("a coordinate has over 56 bits")
        return numbers[:count]

    def _many(self, count: int) -> Ints:
        return self._take(*self._peek(count), count)

    def _free_steps(self, count: int) -> Ints:
        """Steps of one number along one of eight directions, or of two if its lowest bit is set."""
        numbers, ends = self._peek(2 * count)
        starts = np.arange(0, 2 * count, 2)
        if len(numbers) < 2 * count or not (numbers[::2] & 1).all():
            lengths, start = (1 + (numbers & 1)).tolist(), 0
            for step in range(count):
                starts[step] = start
                start += lengths[start]
        used = int(starts[-1] + 1 + (numbers[starts[-1]] & 1)) if count else 0
        numbers = np.append(self._take(numbers, ends, used), 0)
        first, second = numbers[starts], numbers[starts + 1]
        steps = np.column_stack([_signed(first >> 1), _signed(second)])
        short = first & 1 == 0
        steps[short] = _DIRECTIONS[first[short] >> 1 & 7] * (first[short, None] >> 4)
        return steps

    def points(self, *, closed: bool) -> Ints:
        """A point list, as rows (x, y) that start at (0, 0)."""
        form, count = self.unsigned(), self.unsigned()
        Tally().add(1, count)
        if count > len(self.content) - self.position or form > 5:
            raise DamagedFile("a list of points is of no known kind, or is cut short")
        if form < 2:
            steps = _DIRECTIONS[(np.arange(count) + form) % 2] * _signed(self._many(count))[:, None]
        elif form < 4:
            numbers = self._many(count)
            steps = _DIRECTIONS[numbers & 2**form - 1] * (numbers[:, None] >> form)
        else:
            steps = self._free_steps(count)
        points = np.zeros((count + 1, 2), dtype=np.int64)
        np.cumsum(steps.cumsum(axis=0) if form == 5 else steps, axis=0, out=points[1:])
        if closed and form < 2:
            # A polygon of alternating steps leaves out its last corner.
            points = np.vstack([points, points[-1] * _DIRECTIONS[(count + form + 1) % 2]])
        return points.astype(np.int32) if abs(points).max() < 2**31 else points

    def repetition(self, form: int) -> Complexes:
        """The offsets x + iy of a shape's copies, the first of which is 0."""
        counts = [self.unsigned() + 2 for _ in range(2 if form in (1, 8) else 1)]
        Tally().add(counts[0] * (counts[1] if counts[1:] else 1))
        if form in (1, 2, 3, 8, 9):
            axes = _REPEAT_AXES.get(form)
            steps = [a * self.unsigned() for a in axes] if axes else self._complex(len(counts))
            rows = [step * np.arange(count) for step, count in zip(steps, counts, strict=True)]
            return np.asarray(np.add.outer(rows[0], rows[1] if rows[1:] else 0), complex).ravel()
        if form > 11:
            raise DamagedFile("a repetition is of no known kind")
        grid = float(self.unsigned()) if form % 2 else 1.0
        along = 1 if form < 6 else 1j
        gaps = along * self._many(counts[0] - 1) if form < 8 else self._complex(counts[0] - 1)
        return np.asarray(grid * np.cumsum(np.append(0j, gaps)))

    def _complex(self, count: int) -> Complexes:
        return np.asarray(self._free_steps(count) @ [1, 1j])


def _signed(numbers: Ints) -> Ints:
    return np.where(numbers & 1, -(numbers >> 1), numbers >> 1)
