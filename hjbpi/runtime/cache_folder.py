"""Files that are only a saving of time: each is read whole and right, or counts as absent."""

import hashlib
import os
import secrets
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_NAME = "hjbpi-kernels"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def read_entry(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


def write_entry(path: Path, content: bytes) -> None:
    """Needs no lock: whoever writes an entry of this name writes an equally good one."""
    temporary = path.with_name(f"{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(_checksum(path, content) + content)
        with suppress(PermissionError):  # on Windows, while another process reads its own copy
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


@cache
def cache_folder() -> Path | None:
    """The first writable folder among Numba's setting, the package, the user's cache and a private one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parents[1] / "__pycache__", user_cache):
        if parent and Path(parent).is_absolute() and _is_writable(Path(parent) / _NAME):
            return Path(parent) / _NAME
    if not hasattr(os, "getuid"):
        return None
    try:
        private = Path(tempfile.gettempdir()) / f"{_NAME}-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return None
    # Cached kernels are code, so nobody else may be able to put any there.
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return private if is_private and _is_writable(private) else None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
