"""The bytes of a text file as text."""

import codecs
import re

from ..._errors import InputError

_MARKS = {"utf-32": (b"\xff\xfe\0\0", b"\0\0\xfe\xff"), "utf-16": (b"\xff\xfe", b"\xfe\xff")}
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1252, 1253, 1255, 1256, 874, 932, 949, 950)]
_SAMPLE = 200_000


def decode(data: bytes, label: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its encoding had to be guessed."""
    marked = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    if known := marked or encoding or _unmarked_utf16(data):
        return _decoded(data, label, known), ()
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x1a]", data[:4096]))
    if re.search(rb"[\x00-\x06]", data[:8]) or 20 * controls > len(data[:4096]):
        raise InputError(f"{label} is not a table. Save it as CSV, TSV or Excel (.xlsx).")
    try:
        return data.decode("utf-8-sig"), ()
    except UnicodeDecodeError:
        pass

    text = data.decode("utf-8-sig", "surrogateescape")
    sample = text[:_SAMPLE]
    strays = len(re.findall("[\udc80-\udcff]", sample))
    if len(re.findall("[^\x00-\x7f]", sample)) >= 3 * strays or data.startswith(codecs.BOM_UTF8):
        guess = "UTF-8 with stray cp1252 bytes"
        western = bytes(range(128, 256)).decode("cp1252", "replace")
        text = text.translate(dict(enumerate(western, 0xDC80)))
    else:
        guess = _code_page(data)
        text = _decoded(data, label, guess)
    fix = "If names look wrong, set --encoding"
    return text, (f"{label} is not UTF-8; read it as {guess}. {fix}.",)


def _decoded(data: bytes, label: str, encoding: str) -> str:
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        fix = "Name its encoding with --encoding, or save it as CSV UTF-8"
        raise InputError(f"{label}, line {line}, is not valid {encoding}. {fix}.") from None


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators put a zero in every other byte."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > max(len(data[:4096]) / 8, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """Detectors go wrong on a few accents among digits, so they see only the cells that matter."""
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(cell for cell in re.split(rb"[,;\t\r\n]", data) if not cell.isascii())
    sample = b" ".join(cells)[:_SAMPLE]
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 3 * in_runs < len(re.findall(rb"[\x80-\xff]", sample)):  # accents among Latin letters
        pages = ["cp1252", "cp1250", "mac_roman"]
        texts = [sample.decode(page, "replace") for page in pages]
        # In the wrong page, a letter within a word turns into a symbol.
        odd = r"\ufffd|(?<=[A-Za-z])[^\w\x00-\x7f’‘–—\xa0\xad](?=[a-z])|(?<=[a-z])[ŽŠŸ¹³¼-¾]"
        counts = [len(re.findall(odd, text)) for text in texts]
        return pages[counts.index(min(counts))]
    best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gb18030"], threshold=0.5).best()
    if best is None:
        return "cp1252"
    # Chinese read as Korean is valid too, but mixes the two scripts as Korean seldom does.
    mixed = best.encoding == "cp949" and re.search("[\u4e00-\u9fff\uf900-\ufaff]", str(best))
    chinese = mixed and "\ufffd" not in data.decode("gb2312", "replace")
    return "gb18030" if chinese else best.encoding
