"""The API and the console."""

from collections.abc import Mapping

from fastapi import FastAPI

from classcharge.csms.live.site import LiveSite
from classcharge.csms.web.api import early


class Web:
    def __init__(self, live: LiveSite, counters: Mapping[str, int]) -> None:
        self.app = FastAPI(openapi_url=None)
        self.app.state.live = live
        self.app.include_router(early.router)

    async def load(self) -> None:
        """Reads what it keeps in the store."""

    async def run(self) -> None:
        """Its background work, until cancelled."""
