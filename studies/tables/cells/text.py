"""The text of a cell: comparing it, quoting it in a message and writing it safely."""

import re
import unicodedata
from collections.abc import Iterable

from kaburi.inference.errors import abridged

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
_DASHES = dict.fromkeys(map(ord, "−‐‑‒–—―"), "-")
_PLAIN = {**_INVISIBLE, **_DASHES, ord("〜"): "~", ord("’"): "'"}
_NARROW = {**_INVISIBLE, **{code + 0xFEE0: code for code in range(0x21, 0x7F)}, 0x3000: 0x20, 0xA0: 0x20}
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_MISSING = {"", "-", "--", "---", "ー", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "nat", "<na>", "null"}
_MISSING |= {"\\n", "unknown", "missing", "不明", "不詳", "欠測", "未測定", "未点検"}
UNSAVED = "=?"  # stands in for a formula whose result the workbook does not hold


class BadCell(Exception):
    """A cell that can't be used. The text follows the cell's value in a message and ends with the cure."""


def plain(text: str) -> str:
    """Without differences of character width, kind of dash or invisible characters."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFKC", text).translate(_PLAIN).strip()


def fold(text: str) -> str:
    """Letters and digits alone, in one case: the form in which names are compared."""
    return re.sub(r"[\W_]+", "", plain(text).casefold())


def is_missing(text: str) -> bool:
    return plain(text).lower() in _MISSING


def label(text: str) -> str:
    """A name as typed, but with narrow letters and digits, and without the guard of ``safe_cell``."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_NARROW).strip()
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def safe_cell(text: str) -> str:
    """``text`` behind an apostrophe if a spreadsheet would otherwise run it as a formula.

    >>> safe_cell("=1+1"), safe_cell("Pier 2")
    ("'=1+1", 'Pier 2')
    """
    return f"'{text}" if _FORMULA.match(text) else text


def quoted(text: str) -> str:
    """Short, on one line and free of terminal control codes."""
    shown = "".join(character if character.isprintable() else " " for character in text[:60])
    return f"'{shown}{'...' if len(text) > 60 else ''}'"


def listed(texts: Iterable[str], most: int = 40) -> str:
    return abridged(map(quoted, dict.fromkeys(texts)), most)


def rows_phrase(numbers: Iterable[int], most: int = 100) -> str:
    """Such as ``4 rows (2-4, 9)``, from ascending row numbers."""
    runs: list[list[int]] = []
    for number in dict.fromkeys(numbers):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    count = sum(last - first + 1 for first, last in runs)
    shown = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs[:most])
    return f"{count} row{'' if count == 1 else 's'} ({shown}{', ...' if len(runs) > most else ''})"
