"""A file's bytes as lines, whatever its compression, encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from importlib import import_module

from ..._arrays.limits import DEFAULT_MAX_MEMORY
from .errors import FormatError

Lines = list[tuple[int, str]]  # those that are not blank, each after its number

# Spaces that may part two fields or belong to a name. The parsers decide.
NO_BREAK = "\xa0\u2007\u202f\u3000"

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8. Keywords and numbers are ASCII in every code page, so if this is the wrong one it
# can only misspell a name.
_CODE_PAGE = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
# What word processors and DOS leave behind. A sign that went unrecognised would pass as part of a name.
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "≤": "<=", "≥": ">="}
    | dict.fromkeys("\x1a\xad\ufeff\u200b\u200e\u200f\u202a\u202b\u202c\u2060\u2066\u2067\u2068\u2069", "")
)
_BLANKS = str.maketrans(dict.fromkeys(NO_BREAK, " "))

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
_PIECE = 1_000_000
# The ratio of the sizes cannot tell a bomb from a model, since xz shrinks a regular model thousands of times.
# But a model gives each pair of a row and a column once, so a piece of it has hundreds of different words.
_FEWEST_WORDS = 100
_MOST_FILLER = 32 * _PIECE
_SIGNS_AS_BLANKS = bytes.maketrans(b"+-", b"  ")


def decompressed(content: bytes, max_memory: float | None) -> bytes:
    for magic, module in _COMPRESSIONS.items():
        if content.startswith(magic):
            # A first pass keeps nothing, so that a refusal needs no memory.
            _require_model_size(_pieces(module, content), max(max_memory or 0, DEFAULT_MAX_MEMORY))
            return b"".join(_pieces(module, content))
    return content


def _pieces(module: str, content: bytes) -> Iterator[bytes]:
    with import_module(module).open(io.BytesIO(content)) as file:
        try:
            while piece := file.read(_PIECE):
                yield piece
        except MemoryError:
            raise
        except Exception as error:  # each library has error types of its own
            raise FormatError(f"the compressed file is truncated or damaged: {error}") from None


def _require_model_size(pieces: Iterator[bytes], limit: float) -> None:
    size = filler = 0
    for piece in pieces:
        size += len(piece)
        # Without its zeros, UTF-16 has the same words.
        if len(set(piece.translate(_SIGNS_AS_BLANKS, b"\0").split())) < _FEWEST_WORDS:
            filler += len(piece)
        if filler > _MOST_FILLER:
            raise FormatError(
                f"the compressed file is too large: it expands past the limit of {_MOST_FILLER / 1e6:g} MB "
                "for text that only repeats a few words. If it is a model, decompress it first"
            )
        if size > limit:
            raise FormatError(
                f"the compressed file is too large: it expands past the limit of {limit / 1e9:.3g} GB. "
                "Decompress it first, or raise max_memory (--max-memory on the command line)"
            )


def lines_of(content: bytes) -> Lines:
    text = _decoded(content).rstrip("\0").translate(_PLAIN)
    if "\0" in text:
        raise FormatError("this is no model: it holds binary data, not MPS or LP text")
    if " " not in text and "\t" not in text:
        text = with_plain_spaces(text)
    for end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(end, "\n")
    lines, number, position = [], 1, 0
    for match in re.finditer(r"[^\n]+", text):
        number += match.start() - position
        position = match.end()
        if not match[0].isspace():
            lines.append((number, match[0]))
    return lines


def with_plain_spaces(text: str) -> str:
    return text if text.isascii() else text.translate(_BLANKS)


def _decoded(content: bytes) -> str:
    encoding = _wide_encoding(content)
    if encoding is None:
        return content.decode("utf-8", "surrogateescape").translate(_CODE_PAGE)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        raise FormatError(f"this is no model, or truncated {encoding} text: {error.reason}") from None


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero half of its first characters, which are ASCII.
    if re.match(rb"([^\0]\0){2}", content):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", content) else None
