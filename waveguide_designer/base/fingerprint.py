"""A digest of the package's code, which tells installations apart even if their versions agree."""

import hashlib
from functools import cache
from pathlib import Path

from ..version import __version__


@cache
def code_fingerprint() -> str:
    """The version with a digest of the package's code and processes, such as "0.1.0+3fa2c1d0"."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    files = (*package.rglob("*.py"), *package.rglob("*.toml"))
    for name in sorted(file.relative_to(package).as_posix() for file in files):
        # Editors leave hidden copies, and a checkout on Windows has other line ends.
        if not any(part.startswith(".") for part in name.split("/")):
            digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]}"
