"""The demo in a terminal."""

import asyncio
from collections.abc import Callable
from datetime import datetime
from itertools import islice

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from classcharge.cli.demo.results import DemoResults
from classcharge.cli.demo.run import DemoRun
from classcharge.cli.output import err, out, print_figures, tell
from classcharge.csms.chargers.state import LiveConnector

_FRAME_S = 0.25
_LINE_S = 10
_PER_LINE = 50
_MOST_SHOWN = 400
_MARKS = {
    "charging": ("█", "green"),
    "waiting": ("▒", "yellow"),
    "full": ("▪", "cyan"),
    "free": ("·", "bright_black"),
    "offline": ("x", "red"),
}


async def watch(run: DemoRun, *, headless: bool, more_lines: Callable[[], list[str]] = list) -> None:
    """Until it is cancelled. Without a terminal, a line now and then."""
    while headless or not err.is_terminal:
        await asyncio.sleep(_LINE_S)
        now = run.world.live()
        tell(
            f"{_time(run)}  {now.plugged} cars, {now.charging} charging at {now.cars_kw:.0f} kW, "
            f"grid {now.grid_kw:.0f} kW, {now.energy_delivered_kwh:.0f} kWh delivered"
        )
        for line in more_lines():
            tell(line)
    with Live(console=err, auto_refresh=False, transient=True) as screen:
        while True:
            screen.update(Group(_frame(run), *map(Text, more_lines())), refresh=True)
            await asyncio.sleep(_FRAME_S)


def print_results(results: DemoResults) -> None:
    out.print(f"{results.title()}. {results.source}", soft_wrap=True)
    header, *rows = results.table()
    print_figures(header, rows)
    for sentence in results.verdicts():
        out.print(sentence, soft_wrap=True)


def _time(run: DemoRun) -> str:
    return f"{datetime.fromtimestamp(run.clock.now(), run.live.site.zone):%a %H:%M}"


def _frame(run: DemoRun) -> RenderableType:
    script, live, now = run.script, run.live, run.world.live()
    site, tariff = live.site, live.feeds.tariff
    capacity_kwh, scale_kw = sum(each.capacity_kwh for each in site.battery), 1.5 * site.premises.grid_limit_kw
    bars = Table.grid(padding=(0, 2))
    for label, value, total, text, colour in (
        (_time(run), now.now - script.begin, script.end - script.begin, "", "white"),
        ("Cars", now.cars_kw, scale_kw, f"{now.cars_kw:5.0f} kW, {now.charging} of {now.plugged} charging", "green"),
        ("Grid", now.grid_kw, scale_kw, f"{now.grid_kw:5.0f} kW of {site.premises.grid_limit_kw:g}", "blue"),
        ("PV", now.pv_kw, scale_kw, f"{now.pv_kw:5.0f} kW", "yellow"),
        ("Battery", now.battery_kwh, capacity_kwh or 1, f"{now.battery_kw:5.0f} kW, {now.battery_kwh:.0f} kWh", "cyan"),
    ):
        bars.add_row(label, ProgressBar(total, max(0.0, value), 32, complete_style=colour, finished_style=colour), text)
    marks = Text()
    for index, connector in enumerate(islice(live.registry.connectors(), _MOST_SHOWN)):
        state = _state(connector, live.registry.chargers[connector.charger_id].ready)
        marks.append("\n" * (index % _PER_LINE == 0)).append(*_MARKS[state])
    legend = Text("  ").join(Text.assemble(mark, f" {state}") for state, mark in _MARKS.items())
    status = (
        f"{now.energy_delivered_kwh:,.0f} kWh delivered; {tariff.price_at(now.now):.3f} {tariff.currency}/kWh; "
        f"planned by {live.planner.planned_by} in {1000 * live.planner.plan_s:.0f} ms; {len(live.alarms.active)} alarms"
    )
    return Group(bars, marks, legend, Text(f"\n{status}"))


def _state(connector: LiveConnector, ready: bool) -> str:
    if not (connector.listed and ready):
        return "offline"
    if connector.session is None:
        return "free"
    return {"charging": "charging", "suspended_ev": "full"}.get(connector.status or "", "waiting")
