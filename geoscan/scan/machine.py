"""The cores and the memory that this process may use, in a container or a Slurm job too."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

MEMBERSHIP, HIERARCHY = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
#: In versions 2 and 1 of control groups: the files of a limit and of the use, and the statistics
#: of the page cache, which the use includes and the system gives back.
MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def core_count() -> int:
    """The cores that this process may keep busy."""
    pinned = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    limits = [len(pinned) or os.cpu_count() or 1]
    for group in _groups("cpu"):
        share = _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(share) == 2 and all(share):
            limits.append(math.ceil(share[0] / share[1]))
    return min(*limits, _slurm_cores() or limits[0])


def free_memory() -> int:
    """The bytes that this process may yet take."""
    process = psutil.Process()
    held = process.memory_info()
    room = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        for limit, use, cache in MEMORY_FILES:
            for cap in _numbers(group / limit):
                words = _words(group / "memory.stat")
                cached = sum(int(words[words.index(key) + 1]) for key in cache if key in words)
                room.append(cap - max(sum(_numbers(group / use)) - cached, held.rss))
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm_cores()
    if megabytes:
        room.append((megabytes << 20) - held.rss)
    if hasattr(process, "rlimit"):
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            room.append(cap - held.vms)
    return max(0, int(min(room)))


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of those above it, which bind too."""
    lines = []
    with contextlib.suppress(OSError):
        lines = MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount = HIERARCHY / controller if controllers else HIERARCHY
            own = PurePosixPath(name.lstrip("/"))
            yield from (mount / each for each in (own, *own.parents))


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _numbers(*paths: Path) -> list[int]:
    """Read whole numbers, which leaves out "max" and -1, the words for no limit."""
    return [int(word) for path in paths for word in _words(path) if word.isdecimal()]


def _slurm_cores() -> int:
    return _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")


def _slurm(name: str) -> int:
    """Return a limit of the Slurm job, which not every site enforces with a group; 0 for none."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0
