"""Bytes to text: the one place that decides an encoding."""

import codecs
import re

from kaburi.inference.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Rare symbols, long accented runs and the look of UTF-8 taken for cp1252.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÿŠŽŒšžœ\xa0°²³µ±·–—‘’“”„«»€£§©®™•½¼¾ºª…‰´¿¡]|[À-ÿ]{4}|[ÂÃ][\xa0-\xbf]"
)
_NOT_JAPANESE = re.compile(r"[\x80-\x9f\ue000-\uf8ff]")
# An accented letter taken for cp932 lands inside a Latin word, and a symbol becomes one narrow kana.
_JAPANESE_WORD = re.compile(r"(?<![A-Za-z\u3000-\uffef])(?:[\u3000-\uffef]{2,}|[\u3000-\u9fff](?![A-Za-z]))")
_CURE = 'Save it as UTF-8 ("CSV UTF-8" in Excel), or for a data file name its encoding, like encoding = "{}".'


def decode_text(data: bytes, name: object, encoding: str | None = None) -> str:
    """A file's bytes as text.

    Parameters
    ----------
    data
        The bytes, in UTF-8, UTF-16, cp932, cp1252 or the given ``encoding``.
    name
        The file's name, for messages.
    encoding
        A codec's name. A byte-order mark overrides it.

    Returns
    -------
    str
        The text, without a byte-order mark.

    Examples
    --------
    >>> decode_text("かぶり".encode("cp932"), "cover.csv")
    'かぶり'
    """
    return decode(data, str(name), encoding)[0]


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the legacy code page if one had to be inferred."""
    inferred = None
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if codec := marked or encoding or _unmarked_utf16(data):
        text = _decode_as(data, name, codec)
    elif (utf8 := _attempt(data, "utf-8")) is not None:
        text = utf8
    elif b"\0" in data:
        text = data.decode("latin-1")
    else:
        # Plain lines say nothing of the code page, and a large file is nearly all such lines.
        inferred = _legacy(re.sub(rb"(?m)^[\x00-\x09\x0b-\x7f]++$", b"", data), name)
        text = data.decode(inferred)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name}, line {line}: a NUL byte shows that this is not a text file, or is a damaged one. "
            "Save it again as UTF-8 text, or a table as CSV or xlsx."
        )
    return text.lstrip("\ufeff").removesuffix("\x1a"), inferred


def _decode_as(data: bytes, name: str, codec: str) -> str:
    try:
        # What Windows calls Shift JIS is cp932, which adds characters such as Ⅱ and ㎜.
        return data.decode("cp932" if codecs.lookup(codec).name == "shift_jis" else codec)
    except LookupError:
        raise InputError(
            f'{name}: encoding = "{codec}" is unknown. Use a name like "utf-8", "cp932" or "cp1252".'
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}, line {line}: this is not {codec} text. {_CURE.format('cp932')}") from None


def _attempt(data: bytes, codec: str) -> str | None:
    try:
        return data.decode(codec)
    except UnicodeError:
        return None


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) < max(2, min(len(data), 4096) / 10, 4 * min(even, odd)):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _legacy(data: bytes, name: str) -> str:
    lenient = data.decode("utf-8", "replace")
    line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
    beyond_ascii = len(lenient) - len(lenient.encode("ascii", "ignore"))
    if lenient.count("\ufffd") * 5 <= beyond_ascii:
        raise InputError(f"{name}, line {line}: this UTF-8 file has a damaged character. Type it again.")
    western, japanese = _attempt(data, "cp1252"), _attempt(data, "cp932")
    if western and _NOT_WESTERN.search(western):
        western = None
    if japanese and (_NOT_JAPANESE.search(japanese) or _is_other_asian(data, japanese)):
        japanese = None
    if western and japanese and (word := _JAPANESE_WORD.search(japanese)):
        line = japanese.count("\n", 0, word.start())
        one, other = (text.split("\n")[line].strip()[:60] for text in (japanese, western))
        raise InputError(
            f"{name}, line {line + 1}: the encoding is ambiguous. It reads {one!r} in cp932 and "
            f"{other!r} in cp1252. {_CURE.format('cp932')}"
        )
    if western:
        return "cp1252"
    if japanese:
        return "cp932"
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    likely = from_bytes(data[:100_000]).best()
    cure = _CURE.format(likely.encoding if likely else "cp1250")
    raise InputError(f"{name}, line {line}: the encoding is not UTF-8, UTF-16, cp932 or cp1252. {cure}")


def _is_other_asian(data: bytes, japanese: str) -> bool:
    """EUC text (Japanese, Chinese or Korean) passes for cp932 as a stream of narrow kana."""
    return bool(re.search("[｡-ﾟ]{4}", japanese)) and any(
        _attempt(data, c) for c in ("euc_jp", "gb2312", "euc_kr")
    )
