"""Simulated maxima, kept in memory and on disk. A cache that fails only costs time."""

from __future__ import annotations

import contextlib
import hashlib
import os
import threading
import uuid
from collections import OrderedDict
from pathlib import Path

import numpy as np
import platformdirs

from geoscan.core.source import Floats

#: Raise this with any change to the null draws or to how they are scored.
DRAWS_VERSION = 2
#: An entry of 999 replicates takes 8 kB, so these hold about 2 MB of memory and 16 MB of disk.
MEMORY_ENTRIES = 256
DISK_ENTRIES = 2000

_memory: OrderedDict[str, bytes] = OrderedDict()
_lock = threading.Lock()


def key_of(*parts: object) -> str:
    """Name the draws that these parts shape. Each part's ``repr`` must describe it in full."""
    return hashlib.sha256(repr((DRAWS_VERSION, np.__version__, parts)).encode()).hexdigest()


def folder() -> Path:
    """Where the files are."""
    return Path(os.environ.get("GEOSCAN_CACHE_DIR") or platformdirs.user_cache_dir("geoscan"))


def load(key: str) -> Floats | None:
    """Return the stored values, flat, or None if they are absent or damaged."""
    with _lock:
        payload = _memory.get(key)
    if payload is None:
        try:
            stored = (folder() / f"{key}.null").read_bytes()
        except OSError:
            return None
        payload = stored[32:]
        if stored[:32] != _checksum(key, payload):
            return None
    _remember(key, payload)
    return np.frombuffer(payload, dtype="<f8")


def store(key: str, values: Floats) -> None:
    """Keep the values, and drop the oldest files beyond ``DISK_ENTRIES``."""
    payload = values.astype("<f8").tobytes()
    _remember(key, payload)
    draft = folder() / f"{uuid.uuid4().hex}.part"
    with contextlib.suppress(OSError):
        try:
            folder().mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(key, payload) + payload)
            draft.replace(folder() / f"{key}.null")
        finally:
            draft.unlink(missing_ok=True)
        files = list(folder().glob(f"{'?' * len(key)}.null"))
        if len(files) > DISK_ENTRIES:
            for path in sorted(files, key=os.path.getmtime)[: DISK_ENTRIES // 10]:
                path.unlink()


def forget() -> None:
    """Empty the memory cache."""
    with _lock:
        _memory.clear()


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def _remember(key: str, payload: bytes) -> None:
    with _lock:
        _memory[key] = payload
        _memory.move_to_end(key)
        while len(_memory) > MEMORY_ENTRIES:
            _memory.popitem(last=False)
