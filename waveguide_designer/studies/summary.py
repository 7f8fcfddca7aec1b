"""Verdicts in a few lines, for a terminal or a notebook. Every figure names its model."""

from collections.abc import Mapping

from .budget import budget_line
from .quick_yield import YieldEstimate
from .verdict import Verdict

_MOST_LAUNCHES_LISTED = 4
_LAYOUT_MODEL = "the layout model"
_DRAFT = "on the draft grid, whose third decimal is uncertain"


def summary_of(
    verdicts: Mapping[str, Verdict],
    yields: Mapping[str, YieldEstimate],
    differences: Mapping[str, str],
) -> dict[str, str]:
    """Texts by label. `differences` says what sets each array of a sample apart."""
    if len(verdicts) == 1:
        ((name, verdict),) = verdicts.items()
        rows = _one_array(verdict, yields.get(name))
    else:
        rows = _sample(verdicts, yields, differences)
    return {label: text for label, text in rows.items() if text}


def _one_array(verdict: Verdict, estimate: YieldEstimate | None) -> dict[str, str]:
    """A line for each figure, with its value for each launch."""
    wave = verdict.wave.similarity if verdict.wave else {}
    by_model: dict[str, dict[str, float]] = {}
    for launch, value in verdict.transmission.items():
        by_model.setdefault(verdict.transmission_from[launch], {})[launch] = value
    return {
        "Similarity": _listed(verdict.similarity, f"in {_LAYOUT_MODEL}"),
        "With its power": _listed(verdict.similarity_with_power, f"in {_LAYOUT_MODEL}"),
        "In wave optics" if verdict.similarity else "Wave optics agrees": _listed(wave, _DRAFT, 3),
        "Transmission": "; ".join(_listed(v, f"in {model}") for model, v in by_model.items()),
        "As designed": _listed(verdict.wanted_transmission, "in the ideal model"),
        "Worst site": f"{verdict.worst_site}, in {_LAYOUT_MODEL}" if verdict.worst_site else "",
        "Stray coupling": str(verdict.stray or ""),
        "Yield": str(estimate or ""),
        "Error budget": budget_line(verdict.budget),
    }


def _sample(
    verdicts: Mapping[str, Verdict],
    yields: Mapping[str, YieldEstimate],
    differences: Mapping[str, str],
) -> dict[str, str]:
    """One line for each array, with its lowest figures."""
    rows = {}
    for name, verdict in verdicts.items():
        figures = _lowest(
            {
                "similarity": verdict.similarity,
                "with its power": verdict.similarity_with_power,
                "transmission": verdict.layout_transmission,
                "as designed": verdict.wanted_transmission,
            }
        )
        if worst := verdict.worst_site:
            figures += f", worst site {worst.similarity:.4f} ({worst.site})"
        if name in yields:
            figures += f", yield {100 * yields[name].share:.0f} %"
        figures += f" in {_LAYOUT_MODEL}"
        if wave := verdict.wave:
            in_wave = {"similarity": wave.similarity, "transmission": wave.transmission}
            figures += f"; {_lowest(in_wave, 3)} in wave optics"
        rows[name] = f"{differences[name]}: {figures}" if differences.get(name) else figures

    def sturdiness(name: str) -> float:
        return min(each.at_assumed for each in verdicts[name].budget.values())

    if spoilt := [name for name, estimate in yields.items() if estimate.left_out]:
        name = min(spoilt, key=sturdiness)
        rows["Yields"] = f"{yields[name].scope} in {name}"
    elif yields:
        rows["Yields"] = next(iter(yields.values())).scope
    frailest = min(verdicts, key=sturdiness)
    budget = budget_line(verdicts[frailest].budget)
    return rows | {"Error budget": f"{frailest}, the frailest: {budget}"}


def _lowest(figures: Mapping[str, Mapping[str, float]], digits: int = 4) -> str:
    lowest = {label: min(values.values()) for label, values in figures.items() if values}
    return ", ".join(f"{label} {value:.{digits}f}" for label, value in lowest.items())


def _listed(values: Mapping[str, float], model: str, digits: int = 5) -> str:
    """The value of each launch, or the range of many, followed by their model."""
    if len(values) > _MOST_LAUNCHES_LISTED:
        low, high = min(values.values()), max(values.values())
        return f"{low:.{digits}f} to {high:.{digits}f} over {len(values)} launches {model}"
    text = ", ".join(f"{value:.{digits}f} ({launch})" for launch, value in values.items())
    return f"{text} {model}" if text else ""
