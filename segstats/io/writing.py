"""Write files atomically: after any failure, such as a full disk, an earlier file is as it was."""

import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def as_path(path: str | os.PathLike[str]) -> Path:
    """Read the user's name for a file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name or a Path, not {type(path).__name__}.")
    return Path(path).expanduser()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write text as UTF-8. A device or a pipe has nothing to lose, and is written to directly."""
    target = as_path(path)
    content = text.encode(errors="replace")  # a name from a badly encoded command line may hold surrogates
    if target.exists() and not target.is_file():
        target.write_bytes(content)
        return
    with replacing(target) as file:
        file.write(content)


@contextmanager
def replacing(path: Path, check: Callable[[Path], object] | None = None) -> Iterator[BinaryIO]:
    """Yield a new file beside ``path``, which replaces it once it is complete and on the disk.

    ``check`` is first called with the new file's name, and may raise to keep the earlier one.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is a folder or a device. Give the name of a file.")
    if target.exists() and not os.access(target, os.W_OK):  # a rename would ignore the permissions
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    temporary = target.with_name(f".segstats-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            with suppress(OSError):  # there is no earlier file, or the disk keeps no permissions
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if check is not None:
            check(temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno:  # name the user's file, and not the temporary one
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise error from None
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # not every system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
