"""Output for streams that lack the field's letters. On Windows, redirected output is cp1252."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "waveguide_designer.spell_out"
_SIGNS = {
    "µ": "u", "×": "x", "°": " deg", "±": "+-", "−": "-", "–": "-", "…": "...", "·": "*",
    "≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "√": "sqrt", "→": "->", "↔": "<->", "′": "'",
    "²": "^2", "³": "^3", "∞": "inf", "λ": "lambda",
}  # fmt: skip


def spell_out_what_streams_cannot_encode() -> None:
    """Make standard output and error write ε as "epsilon" where their encoding has no ε."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    match unicodedata.name(letter, "").split():
        case ["GREEK", "SMALL", "LETTER", name]:
            return name.lower()
        case ["GREEK", "CAPITAL", "LETTER", name]:
            return name.capitalize()
    if unicodedata.category(letter) == "No" and (digit := unicodedata.digit(letter, -1)) >= 0:
        return str(digit)
    # A letter of a user's name keeps its identity, which a question mark would lose.
    return letter.encode("ascii", "backslashreplace").decode()
