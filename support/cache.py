"""The cache of built and translated firmware and of the compiled engine.

The cache only ever saves time. Entries are written atomically and carry a checksum, so a damaged
one is made again, and a folder that cannot be written is passed over with a warning.
"""

import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from platformdirs import user_cache_path

from ..errors import KilotwinWarning

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_unwritable: set[Path] = set()


def cache_folder() -> Path:
    """Return `$KILOTWIN_CACHE`, or else Kilotwin's folder in the user's cache."""
    return Path(os.environ.get("KILOTWIN_CACHE") or user_cache_path("kilotwin", appauthor=False))


def digest(*parts: bytes | str) -> str:
    """Name a cache entry after everything that its content depends on."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return hashed.hexdigest()[:32]


def load(kind: str, key: str) -> bytes | None:
    """Return an entry, or None if it is missing or damaged."""
    try:
        stored = (cache_folder() / kind / key).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def store(kind: str, key: str, content: bytes) -> None:
    """Keep an entry if the cache can be written."""
    folder = cache_folder() / kind
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch) / key
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / key)
    except OSError as error:
        if folder.parent not in _unwritable:
            _unwritable.add(folder.parent)
            message = (
                f"The cache {folder.parent} cannot be written ({error.strerror}), so what it lacks "
                "is compiled anew each time. Set KILOTWIN_CACHE to another folder."
            )
            warnings.warn(message, KilotwinWarning, stacklevel=2)


def cached(kind: str, key: str, make: Callable[[], bytes]) -> bytes:
    """Return an entry, making it first if need be."""
    content = load(kind, key)
    if content is None:
        content = make()
        store(kind, key, content)
    return content
