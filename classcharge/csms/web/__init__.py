"""The API and the console."""

from collections.abc import Mapping

from fastapi import FastAPI

from classcharge.csms.live.site import LiveSite


class Web:
    def __init__(self, live: LiveSite, counters: Mapping[str, int]) -> None:
        self.app = FastAPI(openapi_url=None)

    async def load(self) -> None:
        """Reads what it keeps in the store."""

    async def run(self) -> None:
        """Its background work, until cancelled."""
