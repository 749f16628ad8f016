"""Sizes beyond which a request is refused before any work is done."""

import mmap
import os

from .errors import TooLargeError

MAX_TRANSITIONS = 50_000_000
MAX_STATES = 500
MAX_STEPS = 1_000_000
MAX_MONOMIALS = 1000
MAX_FACETS = 2_000_000
MAX_VERTICES = 2_000_000

# Multiplications for one request for faces or a volume: some tens of seconds.
MAX_WORK = 10**10

# Numbers in one temporary array of a loop over blocks: large enough for BLAS, small for a cache.
BLOCK = 2**17

_ASSUMED_MEMORY = 64 * 2**30
_ALWAYS_FITS = 2**26


def blocks(count: int, width: int, least: int = 16) -> list[slice]:
    """Split ``count`` rows of ``width`` numbers into slices that bound the memory of a loop."""
    size = max(BLOCK // max(width, 1), least)
    if 0 < count <= size:
        return [slice(0, count)]
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def spell(count: int) -> str:
    """Write a count for a message, even one beyond floating point."""
    if count < 10**12:
        return f"{count:,}"
    return f"about 1e{int((count.bit_length() - 1) * 0.30103)}"


def require_at_most(count: int, limit: int, what: str, way_out: str) -> None:
    if count > limit:
        raise TooLargeError(f"{spell(count)} {what} are beyond the limit of {limit:,}. {way_out}")


def require_memory(numbers: int, what: str, way_out: str) -> None:
    """Refuse to hold more floats than the machine has memory for, or lets this process have."""
    size = 8 * numbers
    if size <= _ALWAYS_FITS:
        return
    needs = f"{what} would need {spell(size // 2**20)} MiB of memory"
    if size > (memory := _memory()):
        raise TooLargeError(f"{needs}, and this machine has {memory // 2**20:,} MiB. {way_out}")
    try:
        mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()  # only addresses: no page is touched
    except (OSError, OverflowError):
        raise TooLargeError(
            f"{needs}, which is more than this process may still take (see `ulimit -v` and "
            f"`ulimit -d`). {way_out}"
        ) from None


def _memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):  # Windows has no sysconf
        return _ASSUMED_MEMORY
