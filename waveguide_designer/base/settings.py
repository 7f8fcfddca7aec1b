"""The base of every table of settings: immutable, validated, and clear about what is wrong."""

import typing
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from ..errors import InputError, shown, suggestion


def _no_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise InputError(f"{str(value).lower()} is no number. Write a number.")
    return value


Number = Annotated[float, BeforeValidator(_no_truth_value)]
Count = Annotated[int, BeforeValidator(_no_truth_value)]
# For choices among fixed words.
ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
# TOML gives the site named 1 as a number.
SiteName = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
Positive = Annotated[Number, Field(gt=0, le=1e9)]

_PLAIN_WORDS = {
    "tuple_type": "should be a list in square brackets",
    "model_type": "should be a table of keys",
    "dict_type": "should be a table of keys",
}


class Settings(BaseModel):
    """Refuses unknown keys, NaN and infinity with an InputError that names the key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    if not typing.TYPE_CHECKING:

        def __init__(self, /, **values: Any) -> None:
            try:
                super().__init__(**values)
            except ValidationError as error:
                raise _explain(error, type(self), ()) from None

        # Tells pydantic to validate nested tables itself, so that errors keep their full place.
        __init__.__pydantic_base_init__ = True

    @classmethod
    def from_table(cls, table: object, *place: str) -> Self:
        """Check a table of plain values, as TOML or JSON gives it.

        Parameters
        ----------
        table : mapping
            The values by key.
        *place : str
            The keys that lead to the table in its file, for error messages.

        Returns
        -------
        Self
            The settings.
        """
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise _explain(error, cls, place) from None

    def as_table(self) -> dict[str, Any]:
        """The settings as plain values, ready for TOML or JSON."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, /, **changes: object) -> Self:
        """Change some keys and nothing else.

        Parameters
        ----------
        **changes
            The new values, which are checked as the first ones were.

        Returns
        -------
        Self
            The changed copy.
        """
        return self.from_table(dict(self) | changes)


def _explain(error: ValidationError, model: type[Settings], place: tuple[str, ...]) -> InputError:
    # A misspelt key also shows as a missing one, and the misspelling is the cause.
    detail = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in (*place, *detail["loc"])]
    return InputError(_sentence("".join(parts).lstrip("."), detail, model))


def _sentence(key: str, detail: ErrorDetails, model: type[Settings]) -> str:
    if detail["type"] == "extra_forbidden":
        word = detail["loc"][-1]
        # A key deep inside a table is more likely misspelt than misplaced.
        home = _home_of(word, model) if len(detail["loc"]) <= 2 else ""
        hint = home or suggestion(word, _keys(model, detail))
        return f"unknown key {shown(key)}. {hint}"
    if detail["type"] == "missing":
        return f"{key} is missing. Add it."
    if detail["type"] == "value_error":
        cause = str(detail["ctx"]["error"])
        return cause if cause.startswith(key) else f"{key}: {cause}"
    wanted = _PLAIN_WORDS.get(detail["type"], "should" + detail["msg"].partition("should")[2])
    return f"{key or 'the table'} is {shown(detail['input'])}, but {wanted}."


def _home_of(word: object, model: type[Settings]) -> str:
    """Where a key belongs that stands in the wrong table."""
    tables = {name: table_type(field.annotation) for name, field in model.model_fields.items()}
    homes = [f"[{name}]" for name, table in tables.items() if table and word in table.model_fields]
    return f"It belongs under {' or '.join(homes)}." if homes else ""


def _keys(model: type[Settings], detail: ErrorDetails) -> Mapping[str, object]:
    """The keys allowed in the table that holds the faulty key."""
    for part in detail["loc"][:-1]:
        if part in model.model_fields:
            model = table_type(model.model_fields[str(part)].annotation) or model
    return model.model_fields


def table_type(annotation: object) -> type[Settings] | None:
    """The table that a field with this annotation holds, if it holds one."""
    if inner := typing.get_args(annotation):
        return next(filter(None, map(table_type, inner)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, Settings) else None
