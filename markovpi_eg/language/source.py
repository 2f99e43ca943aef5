"""A model's text, however it was saved, and positions in it."""

from __future__ import annotations

import codecs
import re
import unicodedata
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from markovpi_eg.errors import InputError, ModelError
from markovpi_eg.language import limits
from markovpi_eg.runtime.model_warnings import warn

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile("\r\r\n|\r\n|[\r\u0085\u2028\u2029]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a]")


@dataclass(frozen=True)
class Source:
    name: str
    text: str
    guessed_encoding: bool = False

    @staticmethod
    def of_text(name: str, text: str, guessed_encoding: bool = False, most: int = limits.FILE_BYTES) -> Source:
        if len(text) > most:
            raise _too_large(name, most)
        clean = unicodedata.normalize("NFC", _INVISIBLE.sub("", _LINE_END.sub("\n", text)))
        return Source(name, clean, guessed_encoding)

    @staticmethod
    def read(name: str, stream: BinaryIO, most: int = limits.FILE_BYTES) -> Source:
        data = stream.read(most + 1)
        if len(data) > most:
            raise _too_large(name, most)
        if encoding := _wide_encoding(data):
            try:
                return Source.of_text(name, data.decode(encoding), most=most)
            except UnicodeDecodeError:
                raise InputError(f"{name} is not a text file, or its {encoding.upper()} text is damaged") from None
        text, guessed = _decode_narrow(data.removeprefix(codecs.BOM_UTF8))
        if guessed and "\0" in text:
            raise InputError(f"{name} is not a text file. A model is plain text, as in `init (1).0;`.")
        return Source.of_text(name, text, guessed, most)


class Position(NamedTuple):
    source: Source
    offset: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.offset) + 1

    def seen_from(self, other: Position) -> str:
        """This place, in a message about another."""
        return f"on line {self.line}" + ("" if self.source is other.source else f" of {self.source.name}")

    def error(self, cause: str, fix: str = "") -> ModelError:
        text = self.source.text
        start = text.rfind("\n", 0, self.offset) + 1
        line_text = text[start:].partition("\n")[0]
        if self.source.guessed_encoding and not line_text.isascii():
            fix += " (The file is not UTF-8, so Windows-1252 was assumed. If letters look wrong, save it as UTF-8.)"
        return ModelError(cause, fix.strip(), self.source.name, self.line, self.offset - start + 1, line_text)

    def warn(self, cause: str, fix: str = "") -> None:
        warn(str(self.error(cause, fix)))


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) * 4 > len(data) > 1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_narrow(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    accented = len(text) - len(text.encode("ascii", "ignore")) - strays
    if strays > accented:
        return data.decode("cp1252", "replace"), True
    # A few bytes pasted into a UTF-8 file must not garble its other letters.
    mended = _STRAY_BYTE.sub(
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )
    return mended, strays > 0


def _too_large(name: str, most: int) -> InputError:
    return InputError(f"{name} is past the limit of {most:,} bytes. Indices and ranges shorten a model.")
