"""What a check finds wrong with a chip, and how the findings of a whole sample are worded."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from ..base.held_warnings import arrays_listed

# In falling order. With a fault, a model shows that the chip does not do what was asked for. With
# a doubt, the layout model may not hold. Or the chip rests on something that nobody has measured.
Severity = Literal["fault", "doubt", "unmeasured"]


@dataclass(frozen=True)
class Finding:
    """One thing that a check found in one array. Code decides by these fields, never by `message`.

    Attributes
    ----------
    severity : {"fault", "doubt", "unmeasured"}
    check : str
        The name of the check.
    message : str
        Sentences for the user, with the way out.
    loss : float
        The similarity or the share of the light that it costs. It is 0 where that is not known.
    cause : str
        The name of the cause, if removing it was tried and helped.
    """

    severity: Severity
    check: str
    message: str
    loss: float = 0.0
    cause: str = ""


def for_whole_sample(
    by_array: Mapping[str, Sequence[Finding]], labels: Mapping[str, str]
) -> list[Finding]:
    """Each finding once, with the arrays that it concerns, and the most serious first.

    Findings of one check and one cause differ only in their figures, so the worst speaks for all.
    """
    groups: dict[object, dict[str, Finding]] = defaultdict(dict)
    for name, findings in by_array.items():
        for each in findings:
            groups[each.check, each.cause, each.message if not each.loss else None][name] = each
    merged = []
    for group in groups.values():
        worst_array = max(group, key=lambda name: group[name].loss)
        worst = group[worst_array]
        arrays = _arrays_concerned(group, worst_array, labels) if len(by_array) > 1 else ""
        merged.append(
            Finding(worst.severity, worst.check, arrays + worst.message, worst.loss, worst.cause)
        )
    return sorted(merged, key=lambda each: (get_args(Severity).index(each.severity), -each.loss))


def _arrays_concerned(group: Mapping[str, Finding], worst: str, labels: Mapping[str, str]) -> str:
    """The start of a warning: its arrays, and whose figures it gives if they differ."""
    if len(group) == 1:
        return f"{labels[worst]}: "
    arrays = arrays_listed(list(group), len(labels))
    if len({each.message for each in group.values()}) == 1:
        return f"{arrays}: "
    return f"{arrays}; the worst is {labels[worst]}: "
