"""Detect the encoding of a text file, and recode it as UTF-8."""

import codecs
import re
from itertools import islice

from segstats.io.messages import note, option

MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The code pages that spreadsheets save in, the most widespread first.
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1254"]
CODE_PAGES += ["cp1255", "cp1256", "cp1257", "cp874", "mac_roman", "cp850", "cp866", "koi8_r"]
WESTERN_SYMBOLS = {*map(chr, range(128)), *"£€°µ²³‰–—’\u00a0"}
BINARY_SIGNATURES = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF-", b"PAR1\x15")  # xls, gzip, PDF, Parquet
CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19]")  # which any binary file soon has, and no text
NOT_TEXT = "The file is not CSV, TSV or xlsx, nor Parquet. Unpack it, or save it in one of those formats."


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Recode `data` as UTF-8 with no byte-order mark."""
    if data.startswith(BINARY_SIGNATURES):
        raise ValueError(NOT_TEXT)
    if encoding is not None or not data.isascii() or b"\0" in data:
        encoding = encoding or _detect(data)
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except (LookupError, UnicodeError) as error:
            raise ValueError(
                f"The file cannot be read as {encoding!r}: {error}. Name its encoding, "
                f"such as {option('encoding', 'cp1252')}."
            ) from None
        if b"\0" in data:
            raise _nul_error(data)
    return data.removesuffix(b"\x1a")  # the DOS end-of-file mark


def _nul_error(data: bytes) -> ValueError:
    """Tell text that holds NUL bytes, as a logger leaves after a power cut, from a file that is not text."""
    head = data[:4096]
    if CONTROL_BYTES.search(head) or not head.strip(b"\0"):
        return ValueError(NOT_TEXT)
    line = len(data[: data.index(b"\0") + 1].splitlines())
    return ValueError(
        f"Line {line:,} of the file holds a NUL byte, which text never does. A write may have been cut short "
        "there. Check that line, and remove the NUL bytes."
    )


def _detect(data: bytes) -> str:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data:  # in UTF-16, every other byte of digits and separators is zero
        even = data[0:4096:2].count(0)
        odd = data[1:4096:2].count(0)
        if abs(even - odd) < min(len(data), 4096) / 8:
            raise _nul_error(data)
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return _guess_code_page(data)
    return "utf-8"


def _guess_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # Rows of plain digits would drown the few bytes that tell code pages apart.
    sample = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 200))
    matches = from_bytes(sample, cp_isolation=CODE_PAGES)
    encoding = "cp1252"
    only_symbols = set(sample.decode("cp1252", "replace")) <= WESTERN_SYMBOLS  # no language to go by
    best = None if only_symbols else matches.best()
    if best is not None:
        # A header is too short to tell its language by, so among clean readings the commonest wins.
        clean = {name for m in matches if m.chaos <= best.chaos for name in m.could_be_from_charset}
        encoding = min(clean & set(CODE_PAGES), key=CODE_PAGES.index, default=best.encoding)
    note(
        f"The file is not UTF-8 and was read as {encoding}. If its text looks wrong, name the encoding, "
        f"such as {option('encoding', 'cp1250' if encoding == 'cp1251' else 'cp1251')}."
    )
    return encoding
