"""The options that `replay` and `size` share, and the replay that they describe."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from classcharge.cli.history_files import read_history
from classcharge.cli.options import LoadAs, PricesAs, PvAs, SessionsAs, check_amount
from classcharge.cli.output import tell
from classcharge.config import Site
from classcharge.config.control import ControlSettings
from classcharge.config.problems import invalid_as
from classcharge.errors import InputError
from classcharge.importers.site_file import load_site
from classcharge.simulator.replay.comparison import with_control
from classcharge.simulator.replay.history import History, Replay
from classcharge.simulator.replay.review import MOST_DAYS
from classcharge.simulator.replay.synthetic import site_of_scenario, with_drawn_cars, with_modelled_pv
from classcharge.simulator.scenario.files import load_scenario
from classcharge.simulator.scenario.hub import Scenario

MOST_KW = 1_000_000
USUAL_CLEAR_SKY_PCT = 65.0
_USUAL_DAYS = 28
_USUAL_CARS = 1500
"""A busy scenario runs for as many days as bring about this many cars."""
_EQUINOX = date(2025, 3, 20)
_WORKPLACE = "workplace"
_FLAGS = {"first": "--from", "last": "--to"}


class DeclaredAs(StrEnum):
    PROMISE = "promise"
    ESTIMATE = "estimate"


def option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, readable=False, show_default=False)


@dataclass(frozen=True, kw_only=True)
class ReplayInputs:
    site: Annotated[Path | None, option("--site", "FILE", "The site file.")] = None
    sessions: Annotated[
        Path | None, option("--sessions", "FILE", "The session log. Rows before --from are learned from.")
    ] = None
    scenario: Annotated[
        str | None, option("--scenario", "NAME", f"In place of a log: {_WORKPLACE}, a built-in scenario or a file.")
    ] = None
    prices: Annotated[Path | None, option("--prices", "FILE", "Market prices. Default: the site's tariff.")] = None
    pv: Annotated[Path | None, option("--pv", "FILE", "Measured PV power.")] = None
    pv_file_peak_kw: Annotated[
        float | None, option("--pv-file-peak-kw", "KW", "The size of the array behind --pv, to scale its power from.")
    ] = None
    clear_sky_pct: Annotated[
        float | None, option("--clear-sky-pct", "PCT", "In place of --pv: PV gives this % of a clear sky's power.")
    ] = None
    load: Annotated[Path | None, option("--load", "FILE", "The building's load, without the chargers.")] = None
    first: Annotated[
        str | None, option("--from", "YYYY-MM-DD", f"The first day. Default: {_USUAL_DAYS} days in all.")
    ] = None
    last: Annotated[str | None, option("--to", "YYYY-MM-DD", "The last day, included. Default: the log's last.")] = None
    declared: Annotated[
        bool, typer.Option("--declared", help="Tell the policies the needs and departures that drivers declared.")
    ] = False
    declared_as: Annotated[
        DeclaredAs | None, typer.Option(help="Whether those must be kept, as by default. Implies --declared.")
    ] = None
    service_pct: Annotated[float | None, typer.Option(help="In place of the site's service_pct.")] = None
    sessions_as: SessionsAs = None
    prices_as: PricesAs = None
    pv_as: PvAs = None
    load_as: LoadAs = None

    @property
    def files(self) -> list[Path | None]:
        return [self.site, self.sessions, self.prices, self.pv, self.load, Path(self.scenario or "")]

    def with_sun(self) -> "ReplayInputs":
        """With modelled PV, if nothing else gives its power."""
        return self if self.pv or self.clear_sky_pct is not None else replace(self, clear_sky_pct=USUAL_CLEAR_SKY_PCT)

    def arguments(self) -> list[str]:
        """The same options as a command line."""
        words = []
        for name, given in vars(self).items():
            flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
            for value in given if isinstance(given, list | tuple) else [given]:
                words += [flag] if value is True else [] if value is None or value is False else [flag, word(value)]
        return words

    def read(self) -> Replay:
        """Prints the remarks on the files. The PV's power is still that of an array of `History.pv_peak_kw`."""
        self._check()
        days = _date("--from", self.first), _date("--to", self.last)
        scenario = load_scenario(self.scenario) if self.scenario and self.scenario != _WORKPLACE else None
        site = self._site(scenario)
        files = (self.sessions, self.sessions_as), (self.prices, self.prices_as), (self.pv, self.pv_as)
        history = read_history(site, *files, (self.load, self.load_as), self.pv_file_peak_kw)
        first, last = _logged_period(site, history, *days) if self.sessions else _drawn_period(scenario, *days)
        if first > last:
            raise InputError(f"--from {first} is after --to {last}")
        if (last - first).days >= MOST_DAYS:
            raise InputError(f"a replay covers at most {MOST_DAYS} days")
        if self.scenario:
            drawn = with_drawn_cars(history, site, first, last, scenario)
            what = "cars" if drawn.prices is history.prices else "cars and prices"
            name = scenario.name if scenario else _WORKPLACE
            history = with_remark(drawn, f"The {what} are synthetic: a draw of the scenario {name}.")
        if self.clear_sky_pct:
            history = with_remark(
                with_modelled_pv(history, site, first, last, self.clear_sky_pct),
                f"Any PV is modelled, not measured: on average {self.clear_sky_pct:g} % of the power under a clear "
                "sky, with clouds drawn for each day. Give --pv, or --clear-sky-pct for your climate.",
            )
        declared, promised = self.declared or bool(self.declared_as), self.declared_as != DeclaredAs.ESTIMATE
        replay = Replay.of_days(site, history, first, last, declared=declared, promised=promised)
        if self.service_pct is None:
            return replay
        return with_control(replay, service_pct=checked_service_pct("--service-pct", self.service_pct))

    def _check(self) -> None:
        if bool(self.sessions) == bool(self.scenario):
            raise InputError(f"give either --sessions with a log, or --scenario such as {_WORKPLACE}")
        check_amount("--pv-file-peak-kw", self.pv_file_peak_kw, MOST_KW)
        check_amount("--clear-sky-pct", self.clear_sky_pct, 100)
        if self.pv_file_peak_kw and not self.pv:
            raise InputError("--pv-file-peak-kw needs --pv")
        if self.clear_sky_pct and self.pv:
            raise InputError("give only one of --pv and --clear-sky-pct")

    def _site(self, scenario: Scenario | None) -> Site:
        if self.site:
            return load_site(self.site)
        if scenario:
            return site_of_scenario(scenario)
        raise InputError("--site is missing: give a site file with the chargers")


def with_inputs(command: Callable[..., None]) -> Callable[..., None]:
    """A command that has the options of `ReplayInputs` in place of its first parameter."""
    shared = inspect.signature(ReplayInputs).parameters
    _, *own = inspect.signature(command).parameters.values()

    def with_options(**options: Any) -> None:
        command(ReplayInputs(**{name: options.pop(name) for name in shared}), **options)

    parameters = [*shared.values(), *(each.replace(kind=each.KEYWORD_ONLY) for each in own)]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    with_options.__doc__ = command.__doc__
    return with_options


def with_remark(history: History, remark: str) -> History:
    tell(remark)
    return replace(history, remarks=[*history.remarks, remark])


def word(value: object) -> str:
    """As it is typed, with every digit."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def checked_service_pct(flag: str, value: float) -> float:
    with invalid_as(f"{flag} {value:g}"):
        return ControlSettings(service_pct=value).service_pct


def checked_size(flag: str, value: float) -> float:
    """Of a grid connection, a PV array or a battery."""
    least = 1 if flag == "--grid-kw" else 0
    if not least <= value <= MOST_KW or 0 < value < 0.001:
        raise InputError(f"{flag} {value:g}: give a size from {least} to {MOST_KW:,}")
    return value


def _date(flag: str, text: str | None) -> date | None:
    try:
        day = None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} {text!r}: write a date as year, month and day, such as 2025-11-28") from None
    if day and not 1971 <= day.year <= 2999:
        raise InputError(f"{flag} {text}: the year is out of range")
    return day


def _logged_period(site: Site, history: History, first: date | None, last: date | None) -> tuple[date, date]:
    """A day that is not given makes it four weeks, or what the log has of them."""
    span = timedelta(_USUAL_DAYS - 1)
    earliest, latest = (site.day_of(history.sessions[at].arrived_at) for at in (0, -1))
    if last is None:
        last = max(min(first + span, latest), first) if first else latest
    return first or min(max(last - span, earliest), last), last


def _drawn_period(scenario: Scenario | None, first: date | None, last: date | None) -> tuple[date, date]:
    """By default around an equinox, when the sun gives about its mean of the year."""
    days = min(round(_USUAL_CARS / max(scenario.arrivals().sum(), 1)), _USUAL_DAYS) if scenario else _USUAL_DAYS
    span = timedelta(max(days, 1) - 1)
    first = first or (last - span if last else _EQUINOX - timedelta(span.days // 2))
    return first, last or first + span
