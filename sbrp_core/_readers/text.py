"""The one place where a user's bytes become text."""

import codecs
import re

from sbrp_core._readers.opening import PathLike, binary_kind, file_size, first_bytes, unreadable

MOST_TEXT_BYTES = 200_000_000

_SAMPLE = 65536  # bytes or characters that show what kind of file this is
_MARKS = {  # UTF-32 first, since its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = ("cp1252", "cp850", "cp932", "gbk", "cp949", "cp1253")
_MICROMETRE = re.compile(r"(?<![^\W\d_])[µμ]m(?![^\W\d_])")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_END_MARKS = "\x00\x03\x1a"  # left by serial loggers and by DOS


def read_text(path: PathLike) -> str:
    r"""The text of a file, with every line ending as ``\n`` and no byte-order mark.

    It reads UTF-8, UTF-16 and UTF-32, with or without a mark. Anything else is taken for
    Windows-1252, unless another common code page is the one that spells "µm" in it. A missing,
    empty or binary file, or one over 200 MB, raises `InputError`.
    """
    size = file_size(path)
    if size > MOST_TEXT_BYTES:
        raise unreadable(
            path,
            f"it holds {size / 1e6:,.0f} MB, and the limit for a text file is "
            f"{MOST_TEXT_BYTES / 1e6:.0f} MB. Cut it down to the part that you need.",
        )
    data = first_bytes(path, size)
    if kind := binary_kind(data):
        raise unreadable(path, f"it is {kind}, not text. Unpack it or save it as plain text.")
    try:
        text = _decode(data, whole=True)
    except UnicodeDecodeError as error:
        raise unreadable(
            path,
            f"it starts as {error.encoding.upper()} text but is damaged or cut short at byte "
            f"{error.start}. Save or copy it again.",
        ) from None
    sample = text[:_SAMPLE]
    if len(_CONTROL.findall(sample)) > 2 + len(sample) // 50:
        raise unreadable(path, "it is a binary file, not text. Save it as plain text.")
    text = text.rstrip(_END_MARKS)
    if not text or text.isspace():
        raise unreadable(path, "it is empty but for blank space. Save or copy it again.")
    return text


def first_lines(path: PathLike) -> list[str]:
    """The lines with which a file opens, enough to recognise it by; none if it is not text."""
    data = first_bytes(path, _SAMPLE)
    try:
        text = "" if binary_kind(data) else _decode(data, whole=False)
    except UnicodeDecodeError:
        return []
    return [line.strip() for line in text.split("\n") if line.strip()]


def _decode(data: bytes, *, whole: bool) -> str:
    wide = _wide_encoding(data[:_SAMPLE])
    try:
        text = codecs.getincrementaldecoder(wide or "utf-8")().decode(data, final=whole)
    except UnicodeDecodeError:
        if wide:
            raise
        text = data.removeprefix(codecs.BOM_UTF8).decode(_code_page(data[:_SAMPLE]), "replace")
    # Files joined end to end have marks in the middle too.
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _wide_encoding(sample: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    # Digits and Latin letters fill only the low byte of each character.
    zero = tuple(2 * sample[at::4].count(0) > len(sample[at::4]) for at in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zero[0], zero[1], zero[2], zero[3]))


def _code_page(sample: bytes) -> str:
    """Digits are the same in every code page, so choose by the one letter that matters here."""
    spelling = (page for page in _CODE_PAGES if _MICROMETRE.search(sample.decode(page, "replace")))
    return next(spelling, _CODE_PAGES[0])
