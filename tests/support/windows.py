"""Imitates Windows, where an open file cannot be renamed, replaced or removed."""

import errno
import os

from hjbpi.storage import atomic


def hold_open(monkeypatch, *names):
    """Gives the set of names that are held."""
    held = set(names)

    def guarded(operation):
        def attempt(*paths, **options):
            if any(os.path.basename(path) in held and os.path.exists(path) for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            return operation(*paths, **options)

        return attempt

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(atomic, "_SECONDS_BEFORE_RETRIES", (0.001,))
    return held
