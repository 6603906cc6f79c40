"""A content-addressed cache of compiled kernels, in place of Numba's own.

Numba numbers its files through an index, which processes overwrite for each other. Here the name of a file
is the digest of all that determines its code, so processes and machines can share a folder without locks.
The cache relies on private parts of Numba. Whatever fails in it, the kernel is compiled instead.
"""

import logging
import pickle
import sys
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from hjbpi._version import __version__
from hjbpi.runtime.cache_folder import cache_folder, read_entry, write_entry
from hjbpi.runtime.fingerprint import fingerprint

_CODE_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML")


def enable_caching(dispatcher: Any) -> None:
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = _KernelCache(dispatcher, dispatcher._cache)


class _KernelCache:
    def __init__(self, dispatcher: Any, null_cache: object) -> None:
        self.dispatcher, self.null_cache = dispatcher, null_cache

    def __getattr__(self, name: str) -> object:
        return getattr(self.null_cache, name)

    def load_overload(self, signature: Any, *unused: object, **also_unused: object) -> object:
        try:
            path = self._path(signature)
            if path is None or (content := read_entry(path)) is None:
                return None
            context = self.dispatcher.targetctx
            context.refresh()  # defines the symbols that the code links to
            return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(content))
        except Exception as error:
            _report(type(error).__name__)
            return None

    def save_overload(self, signature: Any, compiled: Any, *unused: object, **also_unused: object) -> None:
        try:
            # Dynamic globals are addresses, which hold in this process only.
            if (path := self._path(signature)) is not None and not compiled.library.has_dynamic_globals:
                write_entry(path, numba.core.serialize.dumps(compiled._reduce()))
        except OSError as error:
            _report(f"{cache_folder()}: {error.strerror}; NUMBA_CACHE_DIR can name another folder")
        except Exception as error:
            _report(type(error).__name__)

    def _path(self, signature: Any) -> Path | None:
        if (folder := cache_folder()) is None:
            return None
        processor = self.dispatcher.targetctx.codegen().magic_tuple()
        settings = [getattr(numba.config, name, None) for name in _CODE_SETTINGS]
        releases = [__version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__]
        key = fingerprint(self._source, signature, processor, settings, releases)
        return folder / f"{self.dispatcher.py_func.__name__}-{key}.kernel"

    @cached_property
    def _source(self) -> str:
        """Taken at the first call, when Numba too reads the globals."""
        digest, function = fingerprint(self.dispatcher), self.dispatcher.py_func
        if function.__closure__:
            # The linker tells closures of one function apart by a counter, which starts anew in each process.
            function.__qualname__ += f"_{digest}"
        return digest


@cache
def _report(cause: str) -> None:
    # Not by `warnings`, which a filter can turn into an error.
    logging.getLogger("hjbpi").warning(
        f"Warning: Compiled kernels cannot be cached ({cause}), so the next run compiles them again."
    )
