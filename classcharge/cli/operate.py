"""Everyday operations on a running central system. They use its API, so they work from any machine."""

import math
import sys
from datetime import datetime
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import orjson
import typer

from classcharge.cli import tokens
from classcharge.cli.drivers import find_driver
from classcharge.cli.observation import observation_rows
from classcharge.cli.output import JsonFlag, print_json, print_result
from classcharge.cli.remote import Remote, SiteFile, Url, as_text, print_table, segment
from classcharge.clock import next_at
from classcharge.errors import ClassChargeError, InputError

app = typer.Typer()
app.add_typer(tokens.app, name="tokens")

ChargerArgument = Annotated[str, typer.Argument(metavar="CHARGER")]
Pairs = Annotated[list[str] | None, typer.Argument(metavar="[KEY=TEXT | KEY:=JSON]...", show_default=False)]


@app.command()
def status(url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Show a running site's power, cars and alarms."""
    remote = Remote(url, site)
    now, alarms = remote.status, remote.items("alarms")
    observation = remote.call("GET", "observation") if now.get("observe_only") else None
    if as_json:
        return print_json(now | {"active_alarms": alarms, "observation": observation})
    flows = {"Grid": "grid_kw", "Grid limit": "grid_limit_kw", "Cars": "cars_kw"}
    flows |= {name: f"{name.lower()}_kw" for name in ("PV", "Battery") if name.lower() in now["devices"]}
    rows = [(name, "no reading" if now[key] is None else f"{now[key]:.1f} kW") for name, key in flows.items()]
    if (signal := now.get("grid_operator")) and signal["dimmed"]:
        rows.append(("Dimmed", f"to {signal['limit_kw']:g} kW by the grid operator"))
    rows.append(("Chargers", f"{now['chargers_connected']} of {now['chargers']} connected"))
    if links := now.get("upstream"):
        stored = links["waiting"] + links["set_aside"]
        rows.append(("Upstream", f"{links['online']} of {links['links']} online, {stored} messages stored"))
    rows.append(("Connectors", ", ".join(f"{count} {name}" for name, count in now["connectors"].items() if count)))
    rows += observation_rows(remote, observation) if observation else ()
    rows += [(alarm["severity"].title(), f"{alarm['message']} {alarm.get('advice', '')}") for alarm in alarms]
    return print_table([as_text(now["name"]), f"{now['health']}, at {remote.local(now['now'])}"], rows)


@app.command("alarms")
def list_alarms(
    past: Annotated[bool, typer.Option("--past", help="The latest 100 that have ended.")] = False,
    acknowledge: Annotated[str | None, typer.Option(metavar="ID", help="Say that you have seen this one.")] = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """List the alarms, with what to do about each."""
    remote = Remote(url, site)
    if acknowledge is not None:
        remote.call("POST", f"alarms/{segment(acknowledge)}/acknowledge")
    items = remote.items("past-alarms", 100) if past else remote.items("alarms")
    if as_json:
        return print_json({"items": items})
    title, key = ("Ended", "ended_at") if past else ("Acknowledged", "acknowledged_at")
    rows = (
        (each["id"], remote.local(each["since"]), remote.local(each[key]), f"{each['message']} {each['advice']}")
        for each in items
    )
    return print_table(["Alarm", "Since", title, ""], rows)


@app.command()
def chargers(
    charger_id: Annotated[str | None, typer.Argument(metavar="[CHARGER]", help="Only this one.")] = None,
    unknown: Annotated[bool, typer.Option("--unknown", help="List those that were turned away.")] = False,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """List each connector with its power, its limit and the reason for it."""
    remote = Remote(url, site)
    if unknown:
        _print_turned_away(remote, as_json)
        return
    items = [remote.call("GET", f"chargers/{segment(charger_id)}")] if charger_id else remote.items("chargers")
    if as_json:
        print_json({"items": items})
    else:
        connectors = (_connector_row(charger["id"], each) for charger in items for each in charger["connectors"])
        print_table(["Connector", "State", "kW", "Limit A", "Reason"], connectors)


def _print_turned_away(remote: Remote, as_json: bool) -> None:
    """Those that wait to be adopted, and then every other refusal. A server of the first release lists no refusals."""
    page = remote.call("GET", "unknown-chargers")
    items, refusals = page["items"], page.get("refusals", [])
    if as_json:
        print_json({"items": items, "refusals": refusals})
        return
    adoptable = {(each["id"], each.get("detail")) for each in items}
    rows = (
        (each["id"], each["address"], remote.local(each["seen_at"]), each["attempts"], each.get("detail"))
        for each in items + [each for each in refusals if (each["id"], each["detail"]) not in adoptable]
    )
    print_table(["Charger", "Address", "Last seen", "Attempts", "Cause"], rows)


@app.command()
def sessions(
    charger: Annotated[str | None, typer.Option(help="Only this charger's.")] = None,
    token: Annotated[str | None, typer.Option(help="Only this token's.")] = None,
    search: Annotated[str | None, typer.Option(help="A part of a driver's name, a token or a charger id.")] = None,
    driver: Annotated[str | None, typer.Option(help="Only this driver's: an id, a reference or a name.")] = None,
    first: Annotated[datetime | None, typer.Option("--from", formats=["%Y-%m-%d"], help="The first day.")] = None,
    last: Annotated[datetime | None, typer.Option("--to", formats=["%Y-%m-%d"], help="The last day.")] = None,
    running: Annotated[bool | None, typer.Option("--running/--ended", help="Only these.")] = None,
    flagged: Annotated[bool, typer.Option("--flagged", help="Only those with a doubt.")] = False,
    totals: Annotated[bool, typer.Option("--totals", help="Add them up, per token and month.")] = False,
    most: Annotated[int, typer.Option("--limit", min=0, help="List no more than these; 0 for all.")] = 100,
    as_csv: Annotated[bool, typer.Option("--csv", help="Write all that match as CSV on standard output.")] = False,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """List, add up or export sessions, newest first."""
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    remote, path = Remote(url, site), "totals" if totals else "sessions"
    query: dict[str, Any] = {"charger_id": charger, "token": token, "running": running, "flagged": flagged or None}
    query |= {"since": first and first.isoformat(), "until": last and f"{last.date()}T23:59:59.999999"}
    query |= {"search": search, "driver_id": None if driver is None else find_driver(remote, driver)["id"]}
    if as_csv:
        with remote.stream("GET", f"{path}.csv", query) as response:
            sys.stdout.buffer.writelines(response.iter_bytes())
        return None
    items = remote.items(path, None if totals else most or None, **query)
    if as_json:
        return print_json({"items": items})
    if totals:
        keys = ("month", "token", "label", "sessions", "energy_kwh", "cost")
        sums = ([each[key] for key in keys] for each in items)
        return print_table(["Month", "Token", "Label", "Sessions", "kWh", "Cost"], sums)
    rows = (
        (
            *(each["id"], f"{each['charger_id']}/{each['connector_id']}", each["token"], each["label"]),
            *(remote.local(each["started_at"]), remote.local(each["ended_at"])),
            *(each["energy_kwh"], each["cost"], " ".join(each["flags"])),
        )
        for each in items
    )
    return print_table(["Session", "Connector", "Token", "Label", "Started", "Ended", "kWh", "Cost", "Flags"], rows)


@app.command()
def charge(
    connector: Annotated[str, typer.Argument(metavar="CHARGER[/N]", help="N is needed if it has several connectors.")],
    mode: Annotated[Literal["now", "smart", "pause"] | None, typer.Argument(help="smart follows the plan.")] = None,
    priority: Annotated[int | None, typer.Option(help="Higher is served first.")] = None,
    energy_kwh: Annotated[float | None, typer.Option(help="How much more the car needs.")] = None,
    guaranteed_kwh: Annotated[
        float | None, typer.Option(help="The part of that which is a promise. All, unless given.")
    ] = None,
    leaves: Annotated[datetime | None, typer.Option(formats=["%H:%M"], help="When, by the site's clock.")] = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Charge a car now, pause it, or say what it needs and by when."""
    for flag, kwh in (("--energy-kwh", energy_kwh), ("--guaranteed-kwh", guaranteed_kwh)):
        if kwh is not None and not math.isfinite(kwh):
            raise InputError(f"{flag}: must be a number")
    remote = Remote(url, site)
    charger_id, _, number = connector.partition("/")
    path = f"chargers/{segment(charger_id)}"
    if not number and len(remote.call("GET", path)["connectors"]) > 1:
        raise InputError(f"{charger_id} has several connectors; write {charger_id}/1 for the first")
    change = {"mode": "paused" if mode == "pause" else mode, "priority": priority, "energy_kwh": energy_kwh}
    change |= {} if guaranteed_kwh is None else {"guaranteed_kwh": guaranteed_kwh}
    change["leaves_at"] = next_on_site(leaves, remote.status) if leaves else None
    result = remote.call("PATCH", f"{path}/connectors/{segment(number or '1')}/session", json=change)
    session = result["session"] or {}
    if as_json:
        print_json(result)
    else:
        row = [*map(session.get, ("id", "mode", "priority", "need_kwh")), remote.local(session.get("leaves_at"))]
        titles = ["Session", "Mode", "Priority", "Needs kWh", "Leaves"]
        if session.get("guaranteed_kwh") is not None:
            titles, row = [*titles, "Guaranteed kWh"], [*row, session["guaranteed_kwh"]]
        print_table(titles, [row])


@app.command()
def adopt(
    charger_id: ChargerArgument,
    settings: Pairs = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Add a charger without a restart. The keys are those of a charger in the site file."""
    result = Remote(url, site).call("POST", "chargers", json=_document(settings) | {"id": charger_id})
    password = f" Its password is {result['password']}" if result["password"] else ""
    print_result(as_json, result, f"Added {charger_id}.{password}")


@app.command()
def switched_off(
    charger_id: ChargerArgument, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False
) -> None:
    """Say that a charger has no power, so that no current is kept free for it until it connects again."""
    Remote(url, site).call("POST", f"chargers/{segment(charger_id)}/switched-off")
    print_result(as_json, {"id": charger_id}, f"Nothing is kept free for {charger_id} until it connects again.")


@app.command()
def send(
    charger_id: ChargerArgument,
    operation: Annotated[str | None, typer.Argument(help="Without it, list the operations.")] = None,
    arguments: Pairs = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Send a charger a remote operation, such as reset, unlock or rotate-password."""
    remote = Remote(url, site)
    known = {each["name"]: each for each in remote.items("operations")}
    if operation is None:
        rows = ((name, " ".join(it["parameters"]["properties"]), it["description"]) for name, it in known.items())
        return print_json({"items": [*known.values()]}) if as_json else print_table(["Operation", "Keys", ""], rows)
    if operation not in (names := [*known, "rotate-password"]):
        raise InputError(f"there is no operation {operation[:64]!r}; there are {', '.join(names)}")
    path = f"chargers/{segment(charger_id)}/{'operations/' if operation in known else ''}{operation}"
    result = remote.call("POST", path, json=_document(arguments))
    if as_json or result["data"]:
        print_json(result if as_json else result["data"])
    elif result["outcome"] == "accepted":
        print(as_text(result["detail"] or "Accepted"))
    if result["outcome"] != "accepted":
        raise ClassChargeError(f"{result['outcome'].replace('_', ' ')}: {as_text(result['detail'])}")
    return None


@app.command()
def frames(
    charger_id: ChargerArgument,
    upstream: Annotated[bool, typer.Option("--upstream", help="Those of its link to its backend.")] = False,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a charger's recent OCPP frames, with secrets masked."""
    items = Remote(url, site).items(f"{'upstream' if upstream else 'chargers'}/{segment(charger_id)}/frames")
    if as_json:
        print_json({"items": items})
    else:
        sys.stdout.writelines(f"{each['at']} {each['direction']:3} {as_text(each['text'])}\n" for each in items)


def _connector_row(charger_id: str, view: dict[str, Any]) -> tuple[object, ...]:
    return f"{charger_id}/{view['id']}", view["activity"], view["power_kw"], view["limit_a"], view["reason"]["text"]


def next_on_site(clock_time: datetime, status: dict[str, Any]) -> str:
    now = datetime.fromisoformat(status["now"]).astimezone(ZoneInfo(status["timezone"]))
    return next_at(clock_time.time(), now).isoformat()


def _document(pairs: list[str] | None) -> dict[str, Any]:
    """Text will do for a number or a boolean too, since the API converts it."""
    document: dict[str, Any] = {}
    for pair in pairs or ():
        key, separator, value = pair.partition("=")
        if not separator:
            raise InputError(f"{pair[:64]!r}: write KEY=TEXT or KEY:=JSON")
        try:
            document[key.removesuffix(":")] = orjson.loads(value) if key.endswith(":") else value
        except ValueError as error:
            raise InputError(f"{key}= is not followed by JSON: {error}") from None
    return document
