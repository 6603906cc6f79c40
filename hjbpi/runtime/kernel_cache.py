"""A content-addressed cache of compiled kernels, in place of Numba's own.

Numba numbers its files through an index, which processes overwrite for each other. Here the name of a file
is the digest of all that determines its code, so processes and machines can share a folder without locks.
"""

import logging
import marshal
import os
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from hjbpi._version import __version__
from hjbpi.runtime.cache_folder import cache_folder, read_entry, write_entry
from hjbpi.runtime.fingerprint import fingerprint
from hjbpi.runtime.linker import MachineCode, processor

_CODE_SETTINGS = (
    *("BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "DEBUGINFO", "DISABLE_INTEL_SVML", "ENABLE_AVX"),
    *("LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE"),
)
_OWN_COMPILER = ("compiler.py", "entry_point.py", "lean_translation.py", "numba_internals.py")


def cached_code(name: str, key: str, compile_it: Callable[[], MachineCode]) -> MachineCode:
    if (folder := cache_folder()) is None:
        return compile_it()
    path = folder / f"{name}-{fingerprint(key, processor(), _toolchain())}.kernel"
    if (content := read_entry(path)) is not None:
        return MachineCode(*marshal.loads(content))
    code = compile_it()
    try:
        write_entry(path, marshal.dumps(tuple(code)))
    except OSError as error:
        _report(f"{folder}: {error.strerror}; NUMBA_CACHE_DIR can name another folder")
    return code


@cache
def _toolchain() -> str:
    settings = [os.environ.get(f"NUMBA_{name}") for name in _CODE_SETTINGS]
    own = [_contents(Path(__file__).with_name(name)) for name in _OWN_COMPILER]
    releases = [__version__, sys.version, np.__version__, *map(_release, ("numba", "llvmlite"))]
    return fingerprint(settings, _contents(Path(".numba_config.yaml")), own, releases)


def _release(package: str) -> object:
    """From the file that states it, which is far quicker than an import or the installer's records."""
    spec = find_spec(package)
    stated = spec and spec.origin and _contents(Path(spec.origin).with_name("_version.py"))
    return stated or __import__(package).__version__


def _contents(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


@cache
def _report(cause: str) -> None:
    # Not by `warnings`, which a filter can turn into an error.
    logging.getLogger("hjbpi").warning(
        f"Warning: Compiled kernels cannot be cached ({cause}), so the next run compiles them again."
    )
