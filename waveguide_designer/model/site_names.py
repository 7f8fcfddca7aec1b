"""The one reader of site names: `A_3_0` on a plane lattice, `A_3` on a chain, `A` in a network."""

import re

_PATTERNS = [re.compile("(.+)" + r"_(\d{1,9})" * count, re.ASCII) for count in range(3)]


def read_site(name: object, dimension: int | None = None) -> tuple[str, tuple[int, ...]] | None:
    """The kind and the cell that `name` spells, with `dimension` numbers or as many as it has."""
    for count in (2, 1, 0) if dimension is None else (dimension,):
        if isinstance(name, str) and (match := _PATTERNS[count].fullmatch(name.strip())):
            return match[1], tuple(map(int, match.groups()[1:]))
    return None


def folded_site(name: object) -> str:
    """What all spellings of a name share: "a_1_0" for " A_01_0"."""
    kind, cell = read_site(name) or ("", ())
    return "_".join([kind.casefold(), *map(str, cell)])
