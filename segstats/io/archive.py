"""The container of a saved fit: one uncompressed zip of a JSON manifest and plain ``.npy`` arrays.

Nothing in it is compressed, so no size that it claims can exceed the size of the file itself.
"""

import io
import json
import math
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from segstats.io.writing import replacing

Json: TypeAlias = Any  # what a manifest holds: JSON's values, and arrays

FORMAT = "segstats"
VERSION = 1
MANIFEST = "manifest.json"
ARRAY = "$array"  # the key that marks a reference to an array in the manifest
ZIP64_BYTES = 1 << 30  # a larger array is written with 64-bit sizes
# What the readers of zips, JSON, arrays and labels raise when their input is damaged.
FAULTS = (
    zipfile.BadZipFile,
    EOFError,
    RuntimeError,
    SyntaxError,
    TokenError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
)


class NewerError(ValueError):
    """The file holds something that this release does not know. The message names it."""


class ForeignError(ValueError):
    """The file was not written by ``save``."""


def is_plain(dtype: np.dtype) -> bool:
    """Say whether an array's bytes mean the same on every machine, and hold no Python objects."""
    return dtype.kind in "biufcmMSU" and dtype.itemsize > 0 and dtype.char not in "gG"


def require(condition: object, fault: str) -> None:
    """Refuse a file that contradicts itself."""
    if not condition:
        raise ValueError(fault)


def write(path: Path, sections: dict[str, Json], check: Callable[[Path], object] | None = None) -> None:
    """Write the file atomically: on any failure, also of ``check``, ``path`` stays as it was."""
    arrays: dict[str, np.ndarray] = {}

    def set_aside(value: np.ndarray | np.generic) -> Json:
        if isinstance(value, np.generic):
            return value.item()
        name = f"{len(arrays)}.npy"
        arrays[name] = value
        return {ARRAY: name}

    manifest = {"format": FORMAT, "version": VERSION, "sections": sections}
    text = json.dumps(manifest, default=set_aside, allow_nan=False)
    with replacing(path, check) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=array.nbytes > ZIP64_BYTES) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


@contextmanager
def reading(path: Path) -> Iterator[dict[str, Json]]:
    """Yield the file's sections. A fault in them, found here or by the caller, becomes one clear error."""
    try:
        with open(path, "rb") as file:
            sections = _read(file)
        yield sections
    except ForeignError:
        raise ValueError(f"{path} is not a saved fit. load opens only what results.save wrote.") from None
    except NewerError as error:
        raise ValueError(
            f"{path} was saved by a newer release of segstats: this one does not know {error}. "
            "Upgrade segstats to open it."
        ) from None
    except FAULTS as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path} is damaged: {cause}. Use another copy, or fit and save again.") from error


def _read(file: BinaryIO) -> dict[str, Json]:
    signature = file.read(2)
    require(signature, "it is empty")
    if signature != b"PK":
        raise ForeignError
    size = file.seek(0, os.SEEK_END)
    require(zipfile.is_zipfile(file), "it is cut short")
    with zipfile.ZipFile(file) as archive:
        if MANIFEST not in archive.namelist():
            raise ForeignError
        claimed = sum(member.compress_size for member in archive.infolist())
        require(claimed <= size, f"it claims {claimed:,} bytes, but has {size:,}")

        def content(name: str) -> bytes:
            member = archive.getinfo(name)
            require(
                member.compress_type == zipfile.ZIP_STORED, f"{name} is compressed, which save never does"
            )
            require(member.file_size == member.compress_size, f"{name} is not of the size that it claims")
            require(0 <= member.header_offset < size, f"{name} lies outside it")
            return archive.read(member)

        text = content(MANIFEST)
        _check_version(json.loads(text))
        array = cache(lambda name: _array(content(name), name))
        manifest = json.loads(
            text, object_hook=lambda found: array(found[ARRAY]) if ARRAY in found else found
        )
    return dict(manifest["sections"])


def _check_version(manifest: Json) -> None:
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ForeignError
    version = manifest["version"]
    require(type(version) is int and version >= 1, f"its version is {version!r}")
    if version > VERSION:
        raise NewerError(f"version {version} of the format")
    unknown = sorted(manifest.keys() - {"format", "version", "sections"})
    if unknown:
        raise NewerError(f"the entry {unknown[0]!r}")


def _array(content: bytes, name: str) -> np.ndarray:
    """Check the header against the bytes that follow it, before anything is allocated."""
    stream = io.BytesIO(content)
    require(np.lib.format.read_magic(stream) == (1, 0), f"{name} is not a plain array")
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    require(is_plain(dtype), f"{name} holds {dtype} values, which save never writes")
    is_whole = math.prod(shape) * dtype.itemsize == len(content) - stream.tell()
    require(is_whole and min(shape, default=0) >= 0, f"{name} is not of the size that it claims")
    values = np.frombuffer(content, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if is_fortran else "C").astype(dtype.newbyteorder("="))
