"""A network link that can be cut."""

import asyncio
from contextlib import asynccontextmanager, suppress


class Relay:
    """While it is cut, nothing passes and nothing is refused. What was sent meanwhile arrives once it is mended."""

    def __init__(self, far_port):
        self.port, self.tasks = 0, set()
        self._far_port, self._whole = far_port, asyncio.Event()
        self.cut, self.mend = self._whole.clear, self._whole.set
        self.mend()

    def accept(self, reader, writer):
        self.tasks.add(asyncio.create_task(self._carry(reader, writer)))

    async def _carry(self, reader, writer):
        with suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._far_port)
            await asyncio.gather(self._pass(reader, far_writer), self._pass(far_reader, writer), return_exceptions=True)
        writer.close()

    async def _pass(self, reader, writer):
        try:
            while data := await reader.read(65_536):
                await self._whole.wait()
                writer.write(data)
            await self._whole.wait()
        finally:
            writer.close()


@asynccontextmanager
async def relay_to(port):
    relay = Relay(port)
    async with await asyncio.start_server(relay.accept, "127.0.0.1", 0) as server:
        relay.port = server.sockets[0].getsockname()[1]
        try:
            yield relay
        finally:
            for task in relay.tasks:
                task.cancel()
            await asyncio.gather(*relay.tasks, return_exceptions=True)
