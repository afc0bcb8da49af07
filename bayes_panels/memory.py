"""Refusing work that cannot fit in this machine's memory, before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from bayes_panels.errors import InputError

ALWAYS_FITS = 2**25  # This counts values.
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def spare_bytes() -> float:
    """Return the least of the machine's, the container's and the process's limits, less what the process holds.

    Other programs are not counted, so that a job which runs once also runs the next time. Windows states no limit.
    """
    if not hasattr(os, "sysconf"):
        return float("inf")
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    mapped = resident = 0
    with suppress(OSError):
        mapped, resident = (int(pages) * page for pages in Path("/proc/self/statm").read_text().split()[:2])
    spare = [os.sysconf("SC_PHYS_PAGES") * page - resident]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # The file says "max" where there is no limit.
            spare.append(int(Path(path).read_text()) - resident)
    for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, resident)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            spare.append(limit - used)
    return min(spare)


def require_memory(values: float, what: str, remedy: str) -> None:
    """Refuse to hold so many floats at once if they cannot fit. `what` is a plural that begins a sentence."""
    if values > ALWAYS_FITS and 8 * values > (spare := spare_bytes()):
        raise InputError(
            f"{what} need about {8 * values / 1e9:,.1f} GB of memory, and {max(spare, 0) / 1e9:,.1f} GB are "
            f"available. {remedy}"
        )
