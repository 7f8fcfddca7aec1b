"""Values from pandas and xarray, which carry labels and must never be matched by position.

Neither library is imported: their objects are known by what they can do.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, shown


class Labelled(NamedTuple):
    """`values` is indexed [launch, site]. `launches` is empty where the rows have no names."""

    sites: tuple[str, ...]
    launches: tuple[str, ...]
    values: NDArray[Any]


def labelled(given: Any) -> Labelled | None:
    """A Series, DataFrame or DataArray by site. None for other values, or without site names."""
    if hasattr(given, "dims") and hasattr(given, "to_series") and given.ndim:
        given = given.to_series()
    if hasattr(given, "columns") and hasattr(given, "index"):
        return _of_table(given)
    if not hasattr(given, "to_dict") or callable(getattr(given, "index", len)):
        return None
    names = list(getattr(given.index, "names", [None]))
    if len(names) > 1:
        return _of_levels(given, names)
    sites = _names(given.index)
    return Labelled(sites, (), np.asarray(given)[None]) if sites else None


def _names(labels: Any) -> tuple[str, ...]:
    if not all(isinstance(label, str) for label in labels):
        return ()
    names = tuple(map(str, labels))
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"the label {shown(repeated)} is repeated. Give each site once.")
    return names


def _of_levels(series: Any, names: list[Any]) -> Labelled | None:
    if "site" not in names:
        return None
    varying = [n for n in names if n != "site" and series.index.unique(n).size > 1]
    if len(varying) > 1 or (varying and varying[0] in ("time", "period")):
        raise InputError(f"the values have several entries along {varying[-1]!r}. Select one.")
    rows = varying or ["launch"] * ("launch" in names)
    series = series.droplevel([n for n in names if n not in ("site", *rows)])
    if not rows:
        return labelled(series)
    in_order = {"index": series.index.unique(rows[0]), "columns": series.index.unique("site")}
    return _of_table(series.unstack("site").reindex(**in_order))


def _of_table(table: Any) -> Labelled | None:
    """Sites are in a column `site`, down the index, or else along the columns."""
    if "site" in table.columns:
        table = table.set_index([n for n in ("launch", "site") if n in table.columns])
    by_row = "site" in table.index.names
    if "intensity" in table.columns and (by_row or _names(table.index)):
        return labelled(table["intensity"])
    if table.shape[1] == 1 and table.columns.name != "site":
        return labelled(table.iloc[:, 0])
    if by_row or not _names(table.columns):
        table = table.T
    sites = _names(table.columns)
    return Labelled(sites, _names(table.index), np.asarray(table)) if sites else None


def in_site_order(given: Any, sites: Sequence[str]) -> Any:
    """One value for each of `sites`, if `given` has labels. Anything else is returned as it is."""
    if (found := labelled(given)) is None:
        return given
    if len(found.values) > 1:
        raise InputError(f"the values are those of {len(found.values)} launches. Select one.")
    if unshared := set(found.sites) ^ set(sites):
        raise InputError(
            f"site {min(unshared)} is in only one of the labels and the lattice. Give a value for "
            "each site, under its name."
        )
    places = {site: number for number, site in enumerate(found.sites)}
    return found.values[0, [places[site] for site in sites]]
