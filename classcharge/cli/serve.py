"""`serve`: the central system."""

import asyncio
import gc
import logging
import signal
from pathlib import Path
from typing import Annotated

import typer

from classcharge.cli.logs import Format, Level, log_to_stderr
from classcharge.cli.options import checked_address
from classcharge.cli.recording import MaskCardsOption, RecordOption, frame_recorder
from classcharge.clock import Clock, ScaledClock
from classcharge.config import Site
from classcharge.config.check import check_for_serving, warnings_for
from classcharge.csms.alarms import Alarm
from classcharge.csms.contract.ports import FrameObserver
from classcharge.csms.node import Node
from classcharge.csms.planning.inputs import imported_sessions
from classcharge.csms.preflight import check_chargers
from classcharge.errors import ClassChargeError, InputError
from classcharge.importers.site_file import load_site
from classcharge.text import first_few

app = typer.Typer()
log = logging.getLogger(__name__)


@app.command()
def serve(
    site_file: Annotated[Path, typer.Option("--site", help="The site file. SIGHUP reads it again.")],
    data_dir: Annotated[Path, typer.Option("--data", help="The folder for the embedded store and for caches.")],
    ocpp_listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="In place of the site file's.")] = None,
    http_listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="In place of the site file's.")] = None,
    log_level: Annotated[Level, typer.Option(help="The least that is logged.")] = "info",
    log_format: Annotated[Format, typer.Option(help="json gives one object on each line.")] = "text",
    record: RecordOption = None,
    record_chargers: Annotated[
        list[str] | None, typer.Option("--record-charger", metavar="ID", help="Record only this one. Repeatable.")
    ] = None,
    mask_cards: MaskCardsOption = False,
    clock: Annotated[
        str | None,
        typer.Option(metavar="START,SPEED,ANCHOR", hidden=True, help="For tests: a faster clock, in Unix seconds."),
    ] = None,
) -> None:
    """Run the central system until it is interrupted."""
    log_to_stderr(log_level, log_format)
    listen = {"ocpp": ocpp_listen, "http": http_listen}
    site_clock = Clock() if clock is None else _scaled(clock)
    with frame_recorder(record, mask_cards=mask_cards, charger_ids=record_chargers or ()) as observers:
        if record is not None:
            log.info("recording %s to %s", first_few(record_chargers or ["every charger"], 10), record)
        asyncio.run(_serve(site_file, listen, data_dir, site_clock, observers))


async def _serve(
    site_file: Path, listen: dict[str, str | None], data_dir: Path, clock: Clock, observers: list[FrameObserver]
) -> None:
    loop, main = asyncio.get_running_loop(), asyncio.current_task()
    assert main is not None
    wanted: asyncio.Queue[None] = asyncio.Queue()
    loop.add_signal_handler(signal.SIGHUP, wanted.put_nowait, None)
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, lambda: main.cancelling() or main.cancel())
    site = _read(site_file, listen)
    try:
        async with Node(site, data_dir, clock, frame_observers=observers) as node:
            for warning in warnings_for(site):
                log.warning("%s", warning)
            ocpp_host, http_host = (address.rpartition(":")[0] for address in (site.ocpp.listen, site.http.listen))
            log.info("chargers connect to ws://%s:%d/ocpp/<id>", ocpp_host, node.gateway.port)
            log.info("the console is at http://%s:%d/", http_host, node.http_port)
            gc.freeze()
            reloading = asyncio.create_task(_reload_when(wanted, node, site_file, listen))
            try:
                await node.failure()
            finally:
                reloading.cancel()
    except asyncio.CancelledError:
        log.info("stopped")


async def _reload_when(wanted: asyncio.Queue[None], node: Node, site_file: Path, listen: dict[str, str | None]) -> None:
    while True:
        await wanted.get()
        problems = []
        try:
            waiting = node.reload(await asyncio.to_thread(_read, site_file, listen))
        except Exception as error:
            log.error("the site keeps its settings: %s", error, exc_info=not isinstance(error, ClassChargeError))
            problems.append(Alarm("reload_failed", "", f"The site file was not taken on: {error}"))
            if node.live is not None:
                node.live.audit.note("system", "the server", "tried to reload the site file, but it failed", str(error))
        else:
            if waiting:
                log.warning("changes to %s take effect only after a restart", ", ".join(waiting))
            log.info("reloaded %s", site_file)  # Last, so that whoever waits for this line has the warning too.
        if node.live is not None:
            node.live.alarms.sync("reload", problems)


def _read(site_file: Path, listen: dict[str, str | None]) -> Site:
    site = load_site(site_file)
    for name, address in listen.items():
        if address is not None:
            checked_address(f"--{name}-listen", address)
            site = site.model_copy(update={name: getattr(site, name).model_copy(update={"listen": address})})
    check_for_serving(site, site_file)
    check_chargers(site, site_file)
    imported_sessions(site)
    return site


def _scaled(text: str) -> Clock:
    try:
        start, speed, anchor = map(float, text.split(","))
    except ValueError:
        raise InputError("--clock: write START,SPEED,ANCHOR") from None
    return ScaledClock(start, speed, anchor)
