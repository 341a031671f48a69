"""Gives free memory back to the system. glibc keeps the gaps that solvers leave, so a process would creep up."""

import ctypes

from classcharge.clock import Clock

_EVERY_S = 3600


async def keep_trimmed(clock: Clock) -> None:
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while trim is not None:
        await clock.sleep(_EVERY_S)
        trim(ctypes.c_size_t(0))
