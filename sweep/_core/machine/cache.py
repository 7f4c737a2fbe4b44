"""Where compiled code and shipped files are kept: outside the install, which may be read-only."""

import getpass
import os
import tempfile
from pathlib import Path


def cache_folder(*parts: str) -> Path:
    """A writable folder under `SWEEP_CACHE_DIR`, the user's cache folder or, failing those, the temporary one."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("SWEEP_CACHE_DIR") or home / "sweep", *parts)
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except (OSError, RuntimeError):
        pass
    root = Path(tempfile.gettempdir(), f"sweep-cache-{getpass.getuser()}")
    root.mkdir(mode=0o700, exist_ok=True)
    # The cache holds code, so it must not be someone else's. On Windows each user has a temporary folder.
    if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
        root = Path(tempfile.mkdtemp(prefix="sweep-cache-"))
    folder = root.joinpath(*parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder
