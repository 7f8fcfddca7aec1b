"""Verdicts in a few lines, for a terminal or a notebook."""

from collections.abc import Mapping

from .budget import budget_line
from .quick_yield import YieldEstimate
from .verdict import Verdict

_MOST_LAUNCHES_LISTED = 4


def summary_of(
    verdicts: Mapping[str, Verdict], yields: Mapping[str, YieldEstimate]
) -> dict[str, str]:
    """Texts by label. Each array of a sample gets one line, with its lowest figures."""
    if len(verdicts) == 1:
        ((name, verdict),) = verdicts.items()
        rows = {label: _listed(values) for label, values in _figures(verdict).items()}
        rows |= {
            "Worst site": str(verdict.worst_site or ""),
            "Stray coupling": str(verdict.stray or ""),
            "Yield": str(yields.get(name, "")),
            "Error budget": budget_line(verdict.budget),
        }
        return {label: text for label, text in rows.items() if text}
    rows = {}
    for name, verdict in verdicts.items():
        words = [
            f"{label[0].lower()}{label[1:]} {min(v.values()):.4f}"
            for label, v in _figures(verdict).items()
        ]
        if worst := verdict.worst_site:
            words.append(f"worst site {worst.similarity:.4f} ({worst.site})")
        if name in yields:
            words.append(f"yield {100 * yields[name].share:.0f} %")
        rows[name] = ", ".join(words)
    frailest = min(
        verdicts, key=lambda n: min(each.at_assumed for each in verdicts[n].budget.values())
    )
    return rows | {
        "Error budget": f"{frailest}, the frailest: {budget_line(verdicts[frailest].budget)}"
    }


def _figures(verdict: Verdict) -> dict[str, dict[str, float]]:
    against = "In wave optics" if verdict.similarity else "Wave optics agrees"
    figures = {
        "Similarity": verdict.similarity,
        "With its power": verdict.similarity_with_power,
        against: verdict.wave.similarity if verdict.wave else {},
        "Transmission": verdict.transmission,
        "As designed": verdict.wanted_transmission,
    }
    return {label: values for label, values in figures.items() if values}


def _listed(values: Mapping[str, float]) -> str:
    if len(values) > _MOST_LAUNCHES_LISTED:
        return (
            f"{min(values.values()):.5f} to {max(values.values()):.5f} over {len(values)} launches"
        )
    return ", ".join(f"{value:.5f} ({launch})" for launch, value in values.items())
