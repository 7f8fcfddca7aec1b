"""The option that saves a command's pictures in further formats."""

from contextlib import AbstractContextManager
from typing import Annotated

from typer import Option

from ..plotting.picture_formats import pictures_as

PictureFormats = Annotated[
    list[str] | None,
    Option(metavar="pdf|svg", help="Save each picture in this format too. May be repeated."),
]


def saving_as(formats: list[str] | None) -> AbstractContextManager[None]:
    """Within this block, pictures are saved in these formats too."""
    return pictures_as(*formats or ())
