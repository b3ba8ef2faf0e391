"""Gets a text file into UTF-8."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path
from uuid import uuid4

from reserving_lib.domain.errors import InputError
from reserving_lib.intake.doubts import Answer, Doubt

_CHUNK = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp850")
# What no Western language writes: a word of accents only, a sign inside a word, Czech as cp1252.
_GARBLED = re.compile(
    r"[¡-ÿ]{4}|\b[À-ÿ]{3}\b|[^\W\d][¹³¿¡¥£¯¾¼±¶¦¬ˆ‚„”‡†‰ƒ¤¢§Ÿ][^\W\d]|[a-z]{2}[¹¿Ÿ]|\b[£¯][a-zó]{3}"
    r"|[øìù]\w*[íýšž]|[íýšž]\w*[øìùè]|œæ|[ðþý]\w*[çü]|[çü]\w*[ðþý]"
)


def as_utf8(name: str, path: Path, stated: str | None, scratch: Path) -> tuple[Path, str]:
    """The file itself or a transcoded copy, and the encoding that it was read in."""
    with path.open("rb") as stream:
        head = stream.read(4096)
    marked = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    candidates = [known] if (known := marked or stated or _wide(head)) else ["utf-8", "cp1252"]
    for encoding in candidates:
        try:
            return _transcode(name, path, encoding, scratch), encoding
        except (LookupError, TypeError):
            raise InputError(f'Unknown encoding "{encoding}". Try "utf-8" or "cp1252".') from None
        except UnicodeError:
            if not known and (line := _stray_byte_line(path)):
                raise InputError(
                    f"{name} is UTF-8 but for some bytes, first in line {line}. Mend those, or set "
                    'encoding = "cp1252" if that is what it is.'
                ) from None
    raise InputError(
        f"{name} is not {' or '.join(candidates)} text. "
        'Save it as UTF-8, or set its encoding, as in encoding = "cp1250".'
    )


def require_legible(name: str, texts: Iterable[str]) -> None:
    """For text that was taken for cp1252 only because it is not UTF-8."""
    for text in texts:
        if _GARBLED.search(text):
            raw = text[:40].encode("cp1252", "replace")
            readings = ", ".join(f"{raw.decode(c, 'replace')!r} in {c}" for c in _CODE_PAGES)
            raise Doubt(
                f"{name} is not UTF-8, and its code page is not clear: one value is {readings}. "
                'Set the right one, as in encoding = "cp1251".',
                Answer(("encoding",), "cp1252"),
            )


def _wide(head: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero half of its Latin letters."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _stray_byte_line(path: Path) -> int | None:
    """The first line that is not UTF-8, in a file that has as many sound accents as bad bytes.

    Read as cp1252, such a file would spell each of its categories in two ways.
    """
    sound = bad = lines = 0
    first = None
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    with path.open("rb") as stream:
        while chunk := stream.read(_CHUNK):
            text = decoder.decode(chunk)
            if first is None and "\ufffd" in text:
                first = lines + text.count("\n", 0, text.index("\ufffd")) + 1
            lines, bad = lines + text.count("\n"), bad + text.count("\ufffd")
            sound += len(text) - len(text.encode("ascii", "ignore")) - text.count("\ufffd")
    return first if sound >= bad else None


def _transcode(name: str, path: Path, encoding: str, scratch: Path) -> Path:
    decoder = codecs.getincrementaldecoder(encoding)()
    in_place = codecs.lookup(encoding).name == "utf-8"
    target = scratch / uuid4().hex
    with path.open("rb") as stream, target.open("wb") as copy:
        while chunk := stream.read(_CHUNK):
            text = decoder.decode(chunk)
            if "\0" in text:
                raise InputError(f"{name} is not a CSV, Parquet or Excel file: it holds NUL bytes.")
            if not in_place:
                copy.write(text.encode())
        decoder.decode(b"", final=True)
    return path if in_place else target
