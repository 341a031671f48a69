"""Long work on the event loop, cut so that no charger waits for it."""

import asyncio
import time

_WORK_S = 0.0005
_REST_S = 0.001


class Pace:
    """Await `breathe` between small pieces of work. The loop is then free most of the time."""

    def __init__(self) -> None:
        self._since = time.perf_counter()

    async def breathe(self) -> None:
        if time.perf_counter() - self._since > _WORK_S:
            # An OCPP reply takes several turns of the loop, so yielding for just one would still slow it.
            await asyncio.sleep(_REST_S)
            self._since = time.perf_counter()
