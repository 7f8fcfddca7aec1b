"""Writing files so that a failure leaves the earlier ones as they were."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

FilePath = str | os.PathLike[str]


def _partial_name() -> str:
    # Short, since Windows allows a whole path only 260 characters.
    return f".partial-{uuid.uuid4().hex[:12]}"


@contextmanager
def atomic_file(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block succeeds."""
    path = Path(path)
    partial = path.parent / f"{_partial_name()}{path.suffix * path.suffix.isascii()}"
    with _explaining_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        try:
            yield partial
            _rename(partial, path, path)
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: FilePath, pieces: str | Iterable[str]) -> None:
    """Write UTF-8 text with Unix line ends, atomically."""
    with atomic_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.writelines([pieces] if isinstance(pieces, str) else pieces)


@contextmanager
def atomic_folder(
    folder: FilePath, *, outdated: Iterable[str] = (), renamed: Mapping[str, str] = {}
) -> Iterator[Path]:
    """Yield an empty folder whose files all move into `folder` if the block succeeds.

    The `outdated` files of `folder` (relative names) go at the same time, and the `renamed` ones
    get their new names. The block may still add to both. Commands use `ledger.results_folder`.
    """
    folder = Path(folder)
    with _explaining_write_errors(folder):
        nearest = next((p for p in (folder, *folder.absolute().parents) if p.exists()), None)
        if nearest is None:
            raise InputError(f"the drive of {folder} is not there. Choose another output folder.")
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, not a folder. Choose another output folder.")
        with tempfile.TemporaryDirectory(prefix="waveguide-designer-") as staging:
            yield Path(staging)
            folder.mkdir(parents=True, exist_ok=True)
            _move_in(Path(staging), folder, outdated, renamed)


def files_in(folder: Path) -> list[str]:
    """The relative names of all files under `folder`, sorted."""
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _move_in(
    staging: Path, folder: Path, outdated: Iterable[str], renamed: Mapping[str, str]
) -> None:
    names = files_in(staging)
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must go. Move it away.")
    # Only a file that is created under the folder takes its group and permissions. One that is
    # moved there keeps those of the private temporary folder.
    swap = folder / _partial_name()
    swap.mkdir()
    try:
        # The slow copy comes first. What follows is renames, and undoable.
        for number, name in enumerate(names):
            shutil.copyfile(staging / name, swap / f"new{number}")
            (staging / name).unlink()
        earlier = sorted(n for n in {*names, *outdated} - {*renamed} if (folder / n).is_file())
        renames = [(folder / name, folder / other) for name, other in renamed.items()]
        renames += [(folder / name, swap / f"old{n}") for n, name in enumerate(earlier)]
        renames += [(swap / f"new{n}", folder / name) for n, name in enumerate(names)]
        begun = []
        try:
            for source, target in renames:
                target.parent.mkdir(parents=True, exist_ok=True)
                begun.append((source, target))
                _rename(source, target, source if target.parent == swap else target)
        except BaseException:
            for source, target in reversed(begun):
                if not source.exists():
                    target.replace(source)
            raise
    finally:
        shutil.rmtree(swap, ignore_errors=True)
    for emptied in {Path(name).parent for name in (*earlier, *renamed)} - {Path()}:
        with suppress(OSError):
            (folder / emptied).rmdir()


def _rename(source: Path, target: Path, users_file: Path) -> None:
    try:
        source.replace(target)
    except PermissionError as error:
        # Windows lets nobody replace a file that a spreadsheet or a viewer holds open.
        raise InputError(
            f"cannot replace {users_file}: {error.strerror}. Close it if it is open in another "
            "program, or choose another place."
        ) from error


@contextmanager
def _explaining_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot write {path}: {reason}. Choose another place.") from error
