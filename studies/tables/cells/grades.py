"""Condition grades: 2, 2.0, II, ii, Ⅱ and ２ are one grade."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from kaburi.inference.errors import InputError
from kaburi.models.common.data.open_grades import grade_name
from kaburi.studies.tables.cells.limits import MAX_VALUE_LENGTH
from kaburi.studies.tables.cells.text import BadCell, fold, is_missing, label, listed, plain

_ROMAN = {text: str(n) for n, text in enumerate(["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix"], 1)}
_NUMERAL = rf"(?:\d+|{'|'.join(reversed(_ROMAN))})"
# A numeral may carry its meaning, as in "II 予防保全段階" or "7 - good", but not a second numeral.
_GRADE = re.compile(
    rf"(?:grade|level|state|健全度|判定区分|区分|レベル)?\s*({_NUMERAL})(?:[.,]0*)?(?:e\+?0+)?"
    rf"(?:[\s:(\-]+(?!(?:to |or )?{_NUMERAL}\b)[^\W\d]{{2}}\D*|[\u3040-\u9fff]+)?"
)
# Ways to leave a grade open. Worse and better follow the scale; more and less follow the numerals.
_ENDS = {
    "worse": r"(.+?)\s*(?:(?:or|and) (?:worse|poorer)|(?:か|または)それより悪い)",
    "better": r"(.+?)\s*(?:(?:or|and) better|(?:か|または)それより良い)",
    "more": r"(.+?)\s*(?:(?:or|and) (?:more|higher|greater|above|over|up)|以上)|(?:>=|≥|≧|at least)\s*(.+)",
    "less": r"(.+?)\s*(?:(?:or|and) (?:less|lower|below|under)|以下)|(?:<=|≤|≦|at most|up to)\s*(.+)",
}
_EITHER, _THROUGH = r"\s*(?:,? or |/|,|・|、|または|又は|か(?!ら))\s*", r"\s*(?: to |-|~|から)\s*"
# Any other word of comparison, which must not pass for the meaning of a numeral.
_COMPARES = re.compile(
    r"\b(?:worse|better|higher|lower|more|less|above|below|least|most)\b|未満|超|以[上下外]|より"
)
_SAME_WORDS = {"健全": "sound"}
_MARKS = {*"○◯〇●◎⚪✓✔☑■レ*x1y", "1.0", "yes", "true"}
_NO_MARKS = {*"×□☐0n", "0.0", "no", "false"}


def grade_key(text: str) -> str:
    """The one spelling of a grade: an Arabic numeral, a capital letter or a word in lower case."""
    text = " ".join(plain(label(text)).casefold().split())
    if len(text) <= MAX_VALUE_LENGTH and (match := _GRADE.fullmatch(text)) and not _is_open(text):
        return _ROMAN.get(match[1]) or str(int(match[1]))
    return text.upper() if len(text) == 1 else _SAME_WORDS.get(text, text)


def _is_open(text: str) -> bool:
    """Whether a word of comparison follows the numeral at once, as in "II or worse"."""
    rest = re.sub(
        rf"^.*?(?<![a-z]){_NUMERAL}(?![a-z])[\s(]*(?:(?:or|and|at) |(?:か|または)それ)?", "", text, count=1
    )
    return bool(_COMPARES.match(rest) or re.match(r"(?:or|and|to) |または|又は|から", rest))


def exact_grades(keys: Iterable[str]) -> list[str]:
    """Those that name one grade, unlike "II or worse" or "2/3"."""
    joined = "|".join([*_ENDS.values(), rf".+(?:{_EITHER}|{_THROUGH}).+"])
    return sorted(key for key in set(keys) if not re.fullmatch(joined, key))


def is_grade_name(text: str) -> bool:
    return bool(re.fullmatch(rf"\d|{'|'.join(_ROMAN)}|[a-e]|sound|健全", plain(text).lower()))


class Scale:
    """The grades that a table may hold. Without names it takes any grade but NBI's N, "not applicable"."""

    def __init__(self, names: Sequence[object] | None, cuts: Sequence[float] | None = None) -> None:
        self.names, self.cuts = [str(name) for name in names or ()], list(cuts or ())
        if self.cuts:
            self.names = self.names or [str(n) for n in range(1, len(self.cuts) + 2)]
            self._check_cuts()
        self._by_key = {grade_key(name): name for name in self.names}
        if len(self._by_key) < len(self.names):
            raise InputError(
                f"grades: {listed(self.names)} names one grade twice. Give each once, best first."
            )

    def _check_cuts(self) -> None:
        steps = [second - first for first, second in pairwise(self.cuts)]
        if not steps or not (all(step > 0 for step in steps) or all(step < 0 for step in steps)):
            raise InputError(
                "cuts needs two or more limits in order, from the best grade's on, like [90, 80, 70, 60]."
            )
        if len(self.names) != len(self.cuts) + 1:
            raise InputError(
                f"cuts makes {len(self.cuts) + 1} grades, but the scale has {len(self.names)} "
                f"({listed(self.names)}). Change cuts, or the parameter states."
            )

    def cut(self, index: float) -> str:
        """The grade of a numeric index. One that is on a limit goes with the numbers above it."""
        reached = sum(index >= limit for limit in self.cuts)
        return self.names[reached if self.cuts[0] < self.cuts[1] else len(self.cuts) - reached]

    def name_of(self, text: str) -> str | None:
        """The scale's name for a cell, or None if it is outside the scale.

        >>> scale = Scale(["I", "II", "III", "IV"])
        >>> scale.name_of("2"), scale.name_of("Ⅱ以上"), scale.name_of("II/III")
        ('II', 'II to IV', 'II or III')
        """
        key = grade_key(text)
        if not self.names:
            return None if key == "N" else key
        if key in self._by_key or len(key) > MAX_VALUE_LENGTH:
            return self._by_key.get(key)
        places = self._allowed_by(re.sub(r"\s*\((.*)\)$", r" \1", key))
        if not places:
            if _COMPARES.search(key) and any(
                grade_key(word) in self._by_key for word in re.findall(r"[a-z\d]+", key)
            ):
                raise BadCell(f'leaves the grade unclear. Write it like "{self.names[-2]} or worse".')
            return None
        if max(places) - min(places) >= len(places):
            raise BadCell("names grades that are not neighbours. Give one grade, or a range of them.")
        return grade_name(self.names, min(places), len(places) - 1)

    def _allowed_by(self, text: str) -> set[int]:
        """The places in the scale that an open grade allows; none if the text is no such thing."""
        keys = list(self._by_key)
        for end, pattern in _ENDS.items():
            if (match := re.fullmatch(pattern, text)) and (
                key := grade_key(match[match.lastindex or 1])
            ) in keys:
                if end in ("worse", "better"):
                    return set(
                        range(keys.index(key), len(keys)) if end == "worse" else range(keys.index(key) + 1)
                    )
                if not all(map(str.isdecimal, keys)):
                    raise BadCell(
                        'could mean better or worse on this scale. Write "or worse" or "or better".'
                    )
                sign = 1 if end == "more" else -1
                return {i for i, each in enumerate(keys) if sign * (int(each) - int(key)) >= 0}
        for pattern in (_EITHER, _THROUGH):
            parts = list(map(grade_key, re.split(pattern, text)))
            # Between digits, a comma is a decimal mark.
            if len(parts) > 1 and set(parts) <= set(keys) and not re.fullmatch(r"\d+,\d+", text):
                places = set(map(keys.index, parts))
                return places if pattern == _EITHER else set(range(min(places), max(places) + 1))
        return set()

    def of_headers(self, headers: Sequence[str]) -> list[str]:
        """The grade that each of a user's marked columns stands for: by its ending, or else by its place."""
        by_length = sorted(self.names, key=len, reverse=True)
        endings: list[str | None] = []
        for header in headers:
            numeral = re.search(rf"(?<![a-z\d])({_NUMERAL})\W*$", plain(header).lower())
            word = next((name for name in by_length if fold(header).endswith(fold(name))), None)
            endings.append(numeral[1] if numeral else word)
        if None not in endings and len(set(endings)) == len(headers):
            return [str(ending) for ending in endings]
        return list(self.names if len(self.names) == len(headers) else headers)


def marked_grade(cells: Sequence[str], grades: Sequence[str]) -> str:
    """The grade whose cell holds the mark, or "" if none does."""
    marked = []
    for cell, grade in zip(cells, grades, strict=True):
        text = plain(cell).lower().rstrip("\ufe0e\ufe0f")
        if text in _MARKS or (text and grade_key(text) == grade_key(grade)):
            marked.append(grade)
        elif text not in _NO_MARKS and not is_missing(text):
            raise BadCell("is not a mark. Put ○ or x under one grade, and leave the others blank.")
    if len(marked) > 1:
        raise BadCell("marks more than one grade. Keep one mark.")
    return marked[0] if marked else ""
