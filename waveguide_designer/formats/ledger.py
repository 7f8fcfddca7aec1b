"""Which files in a folder are our own unchanged results, and so may be replaced.

Every command writes through `results_folder` or `results_file`. They keep a hidden ledger in the
folder, with each file's digest, the job that wrote it and the design that it belongs to.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from ..design.design import Design
from ..errors import InputError, warn
from .atomic import FilePath, atomic_folder, exclusive, files_in, write_text
from .text import was_read

LEDGER = ".waveguide-designer.json"
_OWN_KEY = "results of waveguide-designer"
BUILD = "build"
# Their results follow from the design alone. Those of other jobs may hold measurements, or the
# paths of a chip that has been written, and only the same job replaces them.
_REPEATABLE = ("analyze", "check", "simulate", "sweep", "tolerance")
_PICTURES = (".png", ".pdf", ".svg")
# A summary.json with these keys marks a build from before the ledger.
_SUMMARY_KEYS = {"format", "version", "length_mm", "min_gap_um", "violations", "files"}
_MOST_NAMED = 3


class _Entry(NamedTuple):
    sha256: str
    job: str
    design: str

    def is_of_another(self, key: str) -> bool:
        return not (key.startswith(self.design) or self.design.startswith(key))


@contextmanager
def results_folder(folder: FilePath, job: str, design: Design | str = "") -> Iterator[Path]:
    """Yield an empty folder whose files all move into `folder`, or none of them.

    They take the place of the last results of this `job`, and of repeatable results of other
    designs. A text can stand for the `design`. Without one, the results fit beside any others.
    """
    key = _key(design, job)
    folder, outdated, set_aside = Path(folder), list[str](), dict[str, str]()
    with (
        ExitStack() as lock,
        atomic_folder(folder, outdated=outdated, renamed=set_aside) as staging,
    ):
        _refuse_other_designs(folder, _entries(folder), job, key)
        yield staging
        new = {name: _Entry(_sha256(staging / name), job, key) for name in files_in(staging)}
        # From reading the ledger until the files have moved in, nobody else may change either.
        lock.enter_context(exclusive(folder))
        old = _entries(folder)
        _refuse_other_designs(folder, old, job, key)
        if job == BUILD:
            set_aside |= _unrecorded_build(folder, old)
        for name in new.keys() - set_aside.keys():
            _refuse_foreign(folder / name, old.get(name), new[name].sha256)
        stale = _stale(old, new, job, key)
        outdated += [n for n in stale if _is_own(folder / n, old[n]) and not was_read(folder / n)]
        kept = {name: old[name] for name in old.keys() - stale}
        entries = {name: entry._asdict() for name, entry in sorted((kept | new).items())}
        write_text(staging / LEDGER, json.dumps({_OWN_KEY: entries}, indent=1) + "\n")
    if set_aside:
        warn(
            f"{folder} held a build with no record of its files, which may have been edited since. "
            f"They are now in {folder / Path(next(iter(set_aside.values()))).parts[0]}."
        )
    if jobs := sorted({old[name].job for name in outdated if old[name].is_of_another(key)} - {job}):
        warn(f"{folder} held results of {' and '.join(jobs)} for another design, now removed.")
    if left := sorted(stale - set(outdated)):
        warn(
            f"{_some(left)} in {folder} must stay, having been edited or read, but may not belong "
            "with the new results."
        )


@contextmanager
def results_file(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path for a result that the user has named. Pictures may go beside it.

    A name that is taken is refused at once, so enter this before the work.
    """
    path = Path(path)
    if path.name in ("", "..", LEDGER):
        raise InputError(f"{path} cannot be the name of the result. Choose another.")
    _refuse_foreign(path, _entries(path.parent).get(path.name), None)
    with results_folder(path.parent, f"file {path.name}") as staging:
        yield staging / path.name


def written_by(folder: FilePath, job: str) -> list[str]:
    return [name for name, entry in _entries(Path(folder)).items() if entry.job == job]


def _key(design: Design | str, job: str) -> str:
    """A digest of the design without its process, followed by one of the process.

    A fit leads from one process to the next. Its key lacks the second part, and so matches both.
    """
    parts: list[object] = [design] if design else []
    if isinstance(design, Design):
        table = design.as_table()
        parts = [table | {"process": None}, table.get("process")][: 1 if job == "fit" else 2]
    texts = (json.dumps(part, sort_keys=True, default=str).encode() for part in parts)
    return "".join(hashlib.sha256(text).hexdigest()[:12] for text in texts)


def _entries(folder: Path) -> dict[str, _Entry]:
    """The ledger's entries by file name, for the files that are still there."""
    if not (file := folder / LEDGER).exists():
        return {}
    try:
        rows = json.loads(file.read_bytes())[_OWN_KEY]
        entries = {
            name: _Entry(*(str(row[k]) for k in _Entry._fields)) for name, row in rows.items()
        }
        return {name: entries[name] for name in _files_inside(folder, entries)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{file}, which records the results in this folder, is damaged. Delete it, or choose "
            "another folder."
        ) from None


def _files_inside(folder: Path, names: Iterable[str]) -> Iterator[str]:
    home = folder.resolve()
    for name in names:
        file = folder / name
        if not Path(name).anchor and file.is_file() and file.resolve().is_relative_to(home):
            yield name


def _sha256(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _is_own(file: Path, entry: _Entry | None) -> bool:
    return entry is not None and not file.is_symlink() and _sha256(file) == entry.sha256


def _refuse_foreign(file: Path, entry: _Entry | None, new_sha256: str | None) -> None:
    """Refuse to replace a file, unless it is our own unchanged result or equals the new one."""
    if file.is_dir():
        raise InputError(f"{file} is a folder, where a file must go. Move it away.")
    if not (file.exists() or file.is_symlink()):
        return
    found = _sha256(file) if file.is_file() and not file.is_symlink() else "no plain file"
    if found == new_sha256:
        return
    if was_read(file):
        fault = "is an input of this run"
    elif entry is None:
        fault = "is not known as a result of this program"
    elif found != entry.sha256:
        fault = "has been edited or filled in since it was written"
    else:
        return
    raise InputError(
        f"{file} {fault}, and would be replaced. Nothing was written. Choose another place for the "
        "results, or move that file."
    )


def _refuse_other_designs(folder: Path, old: dict[str, _Entry], job: str, key: str) -> None:
    """Refuse a folder with results for another design that could not be made again."""
    for name, entry in old.items():
        if entry.is_of_another(key) and entry.job not in (job, *_REPEATABLE):
            again = ", or build this design there first" * (entry.job == BUILD)
            raise InputError(
                f"{folder} holds results of `{entry.job}` for another design, or for an earlier "
                f"state of this one, such as {name}. Choose another folder{again}."
            )


def _stale(old: dict[str, _Entry], new: dict[str, _Entry], job: str, key: str) -> set[str]:
    """The earlier results that nothing replaces, and that would mislead beside the new ones."""
    jobs = {job} | {old[name].job for name in old.keys() & new.keys()} & set(_REPEATABLE)
    redrawn = {name[:-4] + ending for name in new if name[-4:] in _PICTURES for ending in _PICTURES}
    return {
        name
        for name, entry in old.items()
        if entry.job in jobs or name in redrawn or entry.is_of_another(key)
    } - new.keys()


def _unrecorded_build(folder: Path, old: dict[str, _Entry]) -> dict[str, str]:
    """New names for a build from before the ledger. Nothing shows it unchanged, so it is kept."""
    with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
        summary = json.loads((folder / "summary.json").read_bytes())
        if "summary.json" not in old and summary.keys() >= _SUMMARY_KEYS:
            place = next(p for n in count(1) if not (folder / (p := f"earlier-build-{n}")).exists())
            return {
                name: f"{place}/{name}"
                for name in _files_inside(folder, summary["files"])
                if name not in (*old, LEDGER) and not was_read(folder / name)
            }
    return {}


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return ", ".join(names[:_MOST_NAMED]) + more
