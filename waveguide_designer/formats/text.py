"""Reading users' files in any encoding, gzipped or not, up to a limit on their size.

The files that a job has read are noted, so that its results never replace one of its inputs.
"""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..errors import InputError, suggestion, warn
from .atomic import FilePath
from .signatures import GZIP, format_of, way_out

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE_BYTES = 1 << 20
_CONTROL_CHARACTERS = re.compile(r"[\0-\x08]")
_READ: ContextVar[set[Path] | None] = ContextVar("files read", default=None)


@contextmanager
def keeping_inputs(*, noted: bool = True) -> Iterator[None]:
    """Around a job, or as its decorator: the files that it reads are not replaced by its results.

    With `noted=False`, a job can look at its own earlier results, which then stay replaceable.
    """
    outer = _READ.get()
    token = _READ.set((set() if outer is None else outer) if noted else None)
    try:
        yield
    finally:
        _READ.reset(token)


def was_read(file: Path) -> bool:
    return file.resolve() in (_READ.get() or ())


def read_bytes(path: FilePath, *, limit_mb: float, first: int | None = None) -> bytes:
    """The content of a file, or its `first` bytes. Any problem is an InputError that names it.

    A gzipped file gives what is packed in it, and the limit holds for that too.
    """
    path = Path(path)
    limit = limit_mb * 1e6
    try:
        with path.open("rb") as file:
            if (read := _READ.get()) is not None:
                read.add(path.resolve())
            if path.stat().st_size > limit:
                raise InputError(_too_large(path, "is", limit_mb))
            packed = format_of(file.peek(2)[:2]) == GZIP
            if packed and not first:
                _refuse_large_archive(path, limit_mb)
            content = _up_to(gzip.GzipFile(fileobj=file) if packed else file, first or limit + 1)
    except FileNotFoundError:
        nearby = [other.name for other in path.parent.glob("*") if other.suffix == path.suffix]
        hint = suggestion(path.name, nearby[:200]) or "Check the path."
        raise InputError(f"{path}: there is no such file. {hint}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: {GZIP} that is cut short or damaged. Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Give a file.") from None
    if len(content) > limit:
        raise InputError(_too_large(path, "is", limit_mb))
    if not content:
        raise InputError(f"{path}: the file is empty. Save it again.")
    return content


def _up_to(file: io.BufferedIOBase, most_bytes: float) -> bytes:
    # Asking for the limit at once would reserve that much memory for the smallest file.
    content = io.BytesIO()
    while piece := file.read(int(min(_PIECE_BYTES, most_bytes - content.tell()))):
        content.write(piece)
    return content.getvalue()


def _refuse_large_archive(path: Path, limit_mb: float) -> None:
    """Count what is packed without keeping it: the size in a gzip trailer need not be true."""
    with gzip.open(path) as archive:
        while archive.read(_PIECE_BYTES):
            if archive.tell() > limit_mb * 1e6:
                raise InputError(_too_large(path, "unpacks to", limit_mb))


def _too_large(path: Path, verb: str, limit_mb: float) -> str:
    return f"{path}: the file {verb} over the limit of {limit_mb:g} MB. Check the path."


def read_text(path: FilePath, *, limit_mb: float, wanted: str = "a plain text file") -> str:
    """The text of a file in UTF-8, UTF-16 or a Windows code page, with Unix line ends.

    `wanted` says in a refusal what the caller can read.
    """
    content = read_bytes(path, limit_mb=limit_mb)
    if found := format_of(content):
        raise InputError(f"{path}: {way_out(found, wanted)}")
    try:
        text = _decode(content, path)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text or _CONTROL_CHARACTERS.search(text[:4096]):
        kind = f"a binary {suffix} file" if (suffix := Path(path).suffix) else "a binary file"
        raise InputError(
            f"{path}: this is not a text file but {kind}, or it is cut short. Give {wanted}."
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes, path: FilePath) -> str:
    """By the byte-order mark, else as UTF-16 or UTF-8 if they fit, else as Windows-1252."""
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
        is_text = not _CONTROL_CHARACTERS.search(text)
        if is_text and (word := re.search(r"\w{0,20}[^\0-\x7fµ°±]\w{0,20}", text)):
            warn(
                f"{path} is not UTF-8, and was read as Western European text. If {word[0]!r} "
                "looks wrong, save it as UTF-8. Numbers are not affected."
            )
        return text
