"""Reading users' files, however they were saved."""

import codecs
import re
from pathlib import Path

from ..errors import InputError, suggestion, warn
from .atomic import FilePath

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: FilePath, *, limit_mb: float, first: int | None = None) -> bytes:
    """The content of a file, or its `first` bytes. Any problem is an InputError that names it."""
    path = Path(path)
    limit = limit_mb * 1e6
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit
            content = b"" if too_large else file.read(first or int(limit) + 1)
    except FileNotFoundError:
        nearby = [other.name for other in path.parent.glob("*") if other.suffix == path.suffix]
        hint = suggestion(path.name, nearby[:200]) or "Check the path."
        raise InputError(f"{path}: there is no such file. {hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Give a file.") from None
    if too_large or len(content) > limit:
        raise InputError(f"{path}: the file is over the limit of {limit_mb:g} MB. Check the path.")
    if not content:
        raise InputError(f"{path}: the file is empty. Save it again.")
    return content


def read_text(path: FilePath, *, limit_mb: float) -> str:
    """The text of a file in UTF-8, UTF-16 or a Windows code page, with Unix line ends."""
    content = read_bytes(path, limit_mb=limit_mb)
    try:
        text = _decode(content, path)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is cut short. Save it as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes, path: FilePath) -> str:
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return content.decode(encoding)
    # Unmarked UTF-16 shows by the zero bytes of its Latin letters.
    even, odd = (content[start:400:2].count(0) for start in (0, 1))
    if max(even, odd) > len(content[:400]) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are the same in every Windows code page. Only free text can differ.
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text and (word := re.search(r"\w{0,20}[^\0-\x7fµ°±]\w{0,20}", text)):
            warn(
                f"{path} is not UTF-8, and was read as Western European text. If {word[0]!r} "
                "looks wrong, save it as UTF-8. Numbers are not affected."
            )
        return text
