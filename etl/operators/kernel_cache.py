"""Keeping Numba's cache of compiled kernels usable when the code is upgraded in place."""

from contextlib import suppress
from pathlib import Path


def drop_stale_indexes(package: Path) -> None:
    """Delete the cache indexes under a folder that are older than their modules.

    Numba would replace them, but it unpickles each one first. That fails if the index names a
    class that has since been renamed, and the kernel could then never be called.
    """
    for index in package.glob("**/__pycache__/*.nbi"):
        module = index.parent.with_name(index.name.partition(".")[0] + ".py")
        with suppress(OSError):  # the module is gone, or another process came first
            if index.stat().st_mtime < module.stat().st_mtime:
                index.unlink()
