"""How much more memory this process can have."""

import sys
from contextlib import suppress
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


def free_memory_bytes() -> int:
    """Count free swap too, and mind the limits of a container and of `ulimit -v`."""
    import psutil

    limits, used = (
        [psutil.virtual_memory().available + psutil.swap_memory().free],
        psutil.Process().memory_info(),
    )
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((_CGROUP / name).read_text()) - used.rss)
    if sys.platform == "linux" and (space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(space - used.vms)
    return max(int(min(limits)), 0)
