"""Writing files so that a failure leaves the earlier ones as they were.

A single file is written under a hidden name, and then renamed. A set of files is first copied into
a hidden swap folder inside its target, with a plan of renames: the earlier files out, and the new
ones in. If a rename fails, those before it are undone. If the process is killed, the next command
finishes the plan.
"""

import json
import os
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ..errors import InputError, warn
from .folder_lock import locked

FilePath = str | os.PathLike[str]

# On Windows a virus scanner or an indexer holds a new file for a moment, which denies a rename.
RETRY_PAUSES_S = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_PARTIAL = re.compile(r"\.partial-[0-9a-f]{12}")
# In a swap folder: the list of its renames, and the results that are being replaced.
_PLAN, _EARLIER = "plan.json", "earlier"
_ABANDONED_AFTER_S = 24 * 3600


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
            with exclusive(folder):
                _move_in(Path(staging), folder, outdated, renamed)


def files_in(folder: Path) -> list[str]:
    """The relative names of all files under `folder`, sorted."""
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Make and lock `folder`, and clear up after a command that was killed there."""
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder) as is_new_lock:
        for left in folder.glob(".partial-*") if is_new_lock else ():
            if _PARTIAL.fullmatch(left.stem) and not left.is_symlink():
                _clear_up(left, folder)
        yield


def _move_in(
    staging: Path, folder: Path, outdated: Iterable[str], renamed: Mapping[str, str]
) -> None:
    """Copy the staged files into a swap folder, and exchange them with the earlier ones."""
    names = files_in(staging)
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must go. Move it away.")
    earlier = sorted(n for n in {*names, *outdated} - {*renamed} if (folder / n).is_file())
    # Only a file that is created under the folder takes its group and permissions. One that is
    # moved there keeps those of the private temporary folder.
    swap = folder / _partial_name()
    plan = [*renamed.items(), *((name, f"{swap.name}/{_EARLIER}/{name}") for name in earlier)]
    plan += [(f"{swap.name}/new{number}", name) for number, name in enumerate(names)]
    swap.mkdir()
    try:
        # The slow copy comes first. What follows is renames, which can be undone or finished.
        for number, name in enumerate(names):
            shutil.copyfile(staging / name, swap / f"new{number}")
            (staging / name).unlink()
        (swap / _PLAN).write_text(json.dumps(plan), encoding="ascii")
    except BaseException:
        shutil.rmtree(swap, ignore_errors=True)
        raise
    _carry_out([(folder / source, folder / target) for source, target in plan], swap)
    for emptied in {Path(name).parent for name in (*earlier, *renamed)} - {Path()}:
        with suppress(OSError):
            (folder / emptied).rmdir()


def _carry_out(renames: list[tuple[Path, Path]], swap: Path) -> None:
    """Make all renames or none. The `swap` folder goes once it holds nothing that is needed."""
    begun = []
    try:
        for source, target in renames:
            begun.append((source, target))
            _rename(source, target, source if swap in target.parents else target)
    except BaseException as failure:
        for source, target in reversed(begun):
            if target.exists() and not source.exists():
                with suppress(OSError, InputError):
                    _rename(target, source, source)
        if not files_in(swap / _EARLIER):
            _discard(swap)
            raise
        kept = _keep_earlier_results(swap)
        raise InputError(
            f"{str(failure) or 'Interrupted.'} Some earlier results could not be put back either. "
            f"They are safe in {kept}."
        ) from failure
    _discard(swap)


def _discard(swap: Path) -> None:
    # Without its plan, what may remain of the folder counts as waste.
    with suppress(OSError):
        (swap / _PLAN).unlink()
    shutil.rmtree(swap, ignore_errors=True)


def _keep_earlier_results(swap: Path) -> Path:
    """Give the earlier results in `swap` a visible name, and return where they are."""
    results = swap / _EARLIER if (swap / _EARLIER).is_dir() else swap
    kept = next(p for n in count(1) if not (p := swap.parent / f"earlier-results-{n}").exists())
    try:
        # An empty plan tells later commands to keep these files, and not to finish the change.
        if (swap / _PLAN).exists():
            (swap / _PLAN).write_text("[]", encoding="ascii")
        results.rename(kept)
    except OSError:
        return results
    _discard(swap)
    return kept


def _clear_up(left: Path, folder: Path) -> None:
    """Remove what a killed command has left. If it had begun to move files in, finish that."""
    if not left.is_dir():
        # Single files are written without a lock, so a young one may still be in use.
        with suppress(OSError):
            if time.time() - left.stat().st_mtime > _ABANDONED_AFTER_S:
                left.unlink()
        return
    # Version 0.1 numbered the earlier results that it had moved aside.
    keep = any(left.glob("old*"))
    if (left / _PLAN).exists():
        keep = not _finished(left, folder) and bool(files_in(left / _EARLIER))
    if keep:
        warn(
            f"a command was stopped while it wrote to {folder}. The earlier results that it had "
            f"moved aside are now in {_keep_earlier_results(left)}."
        )
    else:
        _discard(left)


def _finished(swap: Path, folder: Path) -> bool:
    """Make the renames that a plan still lacks. False if that fails, or a file was edited."""
    try:
        home, planned_at = folder.resolve(), (swap / _PLAN).stat().st_mtime
        plan = [(home / a, home / b) for a, b in json.loads((swap / _PLAN).read_bytes())]
        if not plan or not all(p.resolve().is_relative_to(home) for pair in plan for p in pair):
            return False
        for source, target in plan:
            if source.exists() and not target.exists():
                _rename(source, target, target)
        moved_aside = (swap / _EARLIER / name for name in files_in(swap / _EARLIER))
        return all(file.stat().st_mtime <= planned_at for file in moved_aside)
    except (OSError, ValueError, TypeError):
        return False


def _rename(source: Path, target: Path, users_file: Path) -> None:
    """Rename, and try again if that is denied. An error names `users_file`, not a hidden one."""
    target.parent.mkdir(parents=True, exist_ok=True)
    for pause_s in (*RETRY_PAUSES_S, None):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if pause_s is None:
                # Windows lets nobody replace a file that a spreadsheet or a viewer holds open.
                raise InputError(
                    f"cannot replace {users_file}: {error.strerror}. Close it if it is open in "
                    "another program, or choose another place."
                ) from error
            time.sleep(pause_s)


@contextmanager
def _explaining_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot write {path}: {reason}. Choose another place.") from error
