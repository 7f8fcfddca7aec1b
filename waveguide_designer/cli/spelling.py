"""Greek letters and symbols spelt in ASCII, for streams that lack them, as on Windows (cp1252)."""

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
    # Any other character is escaped, so that names that users chose stay distinguishable.
    return letter.encode("ascii", "backslashreplace").decode()
