"""The formats that pictures are saved in. Importing this loads no plotting library."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from ..errors import one_of

FORMATS = ("png", "pdf", "svg")
_FURTHER: ContextVar[tuple[str, ...]] = ContextVar("further picture formats", default=())


@contextmanager
def pictures_as(*formats: str) -> Iterator[None]:
    """Save every picture in further formats too, beside its PNG, within a `with` block.

    Parameters
    ----------
    *formats : {"pdf", "svg"}
        Lines and text stay vectors in both.

    Examples
    --------
    >>> from pathlib import Path
    >>> import waveguide_designer as wd
    >>> design = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": [1, 1]})
    >>> with wd.pictures_as("pdf"):
    ...     _ = wd.check_design(design, folder="out")
    >>> Path("out/violations.pdf").exists()
    True
    """
    words = [word.strip(" .") for text in formats for word in str(text).split(",")]
    token = _FURTHER.set(tuple(one_of("picture format", word, FORMATS) for word in words))
    try:
        yield
    finally:
        _FURTHER.reset(token)


def further_formats() -> tuple[str, ...]:
    """Those that `pictures_as` has asked for."""
    return _FURTHER.get()


@dataclass(frozen=True)
class PictureStyle:
    """The formats and matplotlib settings in force, to take along into another process."""

    formats: tuple[str, ...]
    settings: dict[Any, Any]

    @staticmethod
    def current() -> "PictureStyle":
        import matplotlib

        now, usual = dict.copy(matplotlib.rcParams), matplotlib.rcParamsOrig
        changed = {k: v for k, v in now.items() if k != "backend" and v != usual[k]}
        return PictureStyle(further_formats(), changed)

    def apply_to(self, drawing: Callable[[], None]) -> None:
        """Call `drawing` in this style."""
        import matplotlib

        with pictures_as(*self.formats), matplotlib.rc_context(self.settings):
            drawing()
