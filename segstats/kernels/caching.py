"""A disk cache of compiled kernels that notices a change anywhere in this folder.

numba recompiles a function only if its own file has changed, so it would run stale code after an edit to a
kernel that is called from another file. But it names its cache files after the function. The digest of the
whole folder therefore goes into every kernel's name, and the files of old digests are cleared away.
"""

import hashlib
import re
from collections import defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path

DIGEST_LENGTH = 10
OLD_VERSIONS_KEPT = 2  # so that undoing an edit, or switching between branches, compiles nothing

# numba's index and data files: <module>.<kernel>_<digest>-<line>.py311.nbi and ....py311.<number>.nbc
CACHE_FILE = re.compile(rf".+_(?P<digest>[0-9a-f]{{{DIGEST_LENGTH}}})-\d+\.py.+\.nb[ic]")


@cache
def folder_digest() -> str:
    """Return a short hash of the source of every kernel."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:DIGEST_LENGTH]


def has_kernel(folder: Path, name: str) -> bool:
    """Say whether a cache folder holds some compiled form of this kernel."""
    return any(folder.glob(f"*.{name}_{folder_digest()}-*.nbc"))


@cache
def remove_stale_files(folder: Path) -> None:
    """Delete from a cache folder the kernels of other digests, but for the most recently compiled.

    numba gives each source folder a cache folder of its own, so no other installation loses anything.
    """
    with suppress(OSError):  # another process may be doing the same, and tidying must never stop a fit
        versions = defaultdict(list)
        for path in folder.iterdir():
            match = CACHE_FILE.fullmatch(path.name)
            if match and match["digest"] != folder_digest():
                versions[match["digest"]].append(path)
        newest_first = sorted(versions.values(), key=_last_written, reverse=True)
        for paths in newest_first[OLD_VERSIONS_KEPT:]:
            for path in paths:
                path.unlink(missing_ok=True)


def _last_written(paths: list[Path]) -> float:
    return max(path.stat().st_mtime for path in paths)
