"""Save the picture that the first script of each task page draws.

python docs/build_pictures.py [PAGE ...]
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
PAGES = (
    "writing",
    "first-chip",
    "kerr",
    "loss",
    "ports",
    "arrays",
    "cutting",
    "defects",
    "formulas",
    "own-paths",
    "own-protocol",
    "wave-packets",
    "verdict",
    "correcting",
    "studies",
    "topology",
    "notebook",
)


def draw(page: str) -> None:
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, design in re.findall(r"```toml\n# (\S+\.toml)\n(.*?)```", text, re.S):
            Path(name).write_text(design, encoding="utf-8")
        exec(re.findall(r"```python\n(.*?)```", text, re.S)[0], {})
    plt.gcf().savefig(DOCS / "images" / f"{page}.png", dpi=100, bbox_inches="tight")
    plt.close("all")


if __name__ == "__main__":
    for page in sys.argv[1:] or PAGES:
        draw(page)
