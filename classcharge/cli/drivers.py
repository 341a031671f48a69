"""`drivers`: the people who charge at a running site."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from classcharge.cli.import_file import ExpectOption, PreviewFlag, import_file
from classcharge.cli.output import JsonFlag, print_json, print_result
from classcharge.cli.remote import Remote, SiteFile, Url, as_text, print_table, segment
from classcharge.csms.drivers.driver import DAY_NAMES
from classcharge.csms.drivers.names import name_key
from classcharge.errors import InputError, OutdatedError
from classcharge.text import first_few

app = typer.Typer()
commands = typer.Typer(help="List, add and import drivers, and give them cards.", no_args_is_help=True)
app.add_typer(commands, name="drivers")

DriverArgument = Annotated[str, typer.Argument(metavar="DRIVER", help="An id, a reference or a whole name.")]
CardArgument = Annotated[str, typer.Argument(metavar="CARD", help="As the charger reads it.")]
ReferenceOption = Annotated[str | None, typer.Option(help="Such as a staff number.")]
GroupOption = Annotated[str | None, typer.Option(help="Such as a department. Empty for none.")]
ChargersOption = Annotated[str | None, typer.Option(metavar="ID,ID|all|none", help="Those that they may use.")]
NeedOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="DAYS=[KWH][@HH:MM]",
        help="Such as mon-thu=20@17:30. With 8-20 for 20, only 8 kWh are guaranteed. sat,sun= clears those days.",
    ),
]
SinceOption = Annotated[
    str | None, typer.Option(metavar="DATE[THH:MM]|ever", help="Change the sessions from then on too.")
]


@commands.command("list")
def list_drivers(
    search: Annotated[str, typer.Argument(help="A part of the name, the reference or a card.")] = "",
    group: GroupOption = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """List the drivers."""
    items = Remote(url, site).items("drivers", search=search, group=group)
    if as_json:
        return print_json({"items": items})
    rows = ((it["id"], it["name"], it["reference"], it["group"], _cards_text(it)) for it in items)
    return print_table(["Id", "Name", "Reference", "Group", "Cards"], rows)


@commands.command()
def show(driver: DriverArgument, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Show a driver, with the cards and groups that they have had."""
    remote = Remote(url, site)
    _print(remote, find_driver(remote, driver), as_json)


@commands.command()
def add(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    card: Annotated[list[str] | None, typer.Option(help="As the charger reads it. May be repeated.")] = None,
    reference: ReferenceOption = None,
    group: GroupOption = None,
    chargers: ChargersOption = None,
    need: NeedOption = None,
    since: SinceOption = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Add a driver."""
    body = {"name": name, "cards": card or [], "since": since} | _fields(reference, group, chargers, need, {})
    remote = Remote(url, site)
    _print(remote, remote.call("POST", "drivers", json=body), as_json)


@commands.command()
def change(
    driver: DriverArgument,
    name: Annotated[str | None, typer.Option(help="Past sessions show it too.")] = None,
    reference: ReferenceOption = None,
    group: GroupOption = None,
    chargers: ChargersOption = None,
    need: NeedOption = None,
    since: SinceOption = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Change what is given of a driver. Earlier sessions keep their group, unless --since is given."""
    remote = Remote(url, site)
    known = find_driver(remote, driver)
    body = {"since": since} | _fields(reference, group, chargers, need, known["needs"])
    body |= {} if name is None else {"name": name}
    _print(remote, remote.call("PATCH", f"drivers/{known['id']}", json=body), as_json)


@commands.command()
def give(
    driver: DriverArgument,
    card: CardArgument,
    since: SinceOption = None,
    take_over: Annotated[bool, typer.Option("--take-over", help="Even if another driver has it.")] = False,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a driver a card. With --since ever, its whole past moves with it."""
    remote, body = Remote(url, site), {"card": card, "since": since, "take_over": take_over}
    try:
        result = remote.call("POST", f"drivers/{find_driver(remote, driver)['id']}/cards", json=body)
    except OutdatedError as error:
        raise InputError(f"{error}. Give --take-over to move it") from None
    _print(remote, result, as_json)


@commands.command("take-back")
def take_back(
    driver: DriverArgument,
    card: CardArgument,
    since: SinceOption = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Take a card back. It can charge until it is blocked or removed."""
    remote = Remote(url, site)
    path = f"drivers/{find_driver(remote, driver)['id']}/cards/{segment(card)}"
    _print(remote, remote.call("DELETE", path, {"since": since}), as_json)


@commands.command()
def remove(driver: DriverArgument, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Remove a driver who has no sessions, and their cards."""
    remote = Remote(url, site)
    known = find_driver(remote, driver)
    remote.call("DELETE", f"drivers/{known['id']}")
    print_result(as_json, {"removed": known["id"]}, f"Removed {as_text(known['name'])}.")


@commands.command("import")
def import_drivers(
    file: Annotated[Path, typer.Argument(help="CSV or xlsx, with a column titled name.")],
    preview: PreviewFlag = False,
    expect: ExpectOption = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Add or change all drivers of a spreadsheet; or none, if a row is wrong. At a terminal, it asks first."""
    ask = sys.stdin.isatty() and sys.stdout.isatty() and not (expect or as_json)
    import_file(Remote(url, site), "drivers", file, preview=preview, expect=expect, as_json=as_json, ask=ask)


def find_driver(remote: Remote, given: str) -> Any:
    """By id, else by reference, else by a name that only one driver has."""
    drivers, key = remote.items("drivers"), name_key(given)
    for field in ("id", "reference", "name"):
        found = [each for each in drivers if key and name_key(each[field]) == key]
        if len(found) > 1:
            ids = first_few([each["id"] for each in found])
            raise InputError(f"{len(found)} drivers are called {given!r}; give a reference, or one of the ids {ids}")
        if found:
            return found[0]
    raise InputError(f"no driver has the id, reference or name {given!r}")


def _fields(
    reference: str | None, group: str | None, chargers: str | None, needs: list[str] | None, known_needs: dict[str, Any]
) -> dict[str, Any]:
    fields: dict[str, Any] = {} if reference is None else {"reference": reference}
    if group is not None:
        fields["group"] = group or None
    if chargers is not None:
        fields["chargers"] = {"all": None, "none": []}.get(chargers, [each.strip() for each in chargers.split(",")])
    if needs:
        fields["needs"] = known_needs | {day: need for given in needs for day, need in _needs(given).items()}
    return fields


def _needs(given: str) -> dict[str, Any]:
    day = "|".join(DAY_NAMES)
    days = rf"(?:{day})(?:-(?:{day}))?"
    kwh = r"(\d{1,9}(?:\.\d+)?)"
    match = re.fullmatch(rf"({days}(?:,{days})*)=(?:(?:{kwh}-)?{kwh})?(?:@(\d?\d:\d\d))?", given.lower())
    if match is None:
        raise InputError(f"--need: write {given!r} as in mon-fri=20@17:30, sat=8-20@12:00, sat,sun=10 or fri=@13:00")
    need = {"energy_kwh": match[3] and float(match[3]), "departure": match[4] and match[4].zfill(5)}
    need |= {"guaranteed_kwh": float(match[2])} if match[2] else {}
    needs: dict[str, Any] = {}
    for span in match[1].split(","):
        first, last = DAY_NAMES.index(span[:3]), DAY_NAMES.index(span[-3:])
        needs |= {DAY_NAMES[(first + step) % 7]: need for step in range((last - first) % 7 + 1)}
    return needs


def _cards_text(driver: Any) -> str:
    held = (each for each in driver["cards"] if each["until"] is None)
    return ", ".join(it["card"] + ("" if it["status"] == "accepted" else f" ({it['status']})") for it in held)


def _print(remote: Remote, driver: Any, as_json: bool) -> None:
    def since(entry: Any) -> str:
        return "since ever" if entry["since"] is None else f"since {remote.local(entry['since'])}"

    if as_json:
        return print_json(driver)
    chargers = "all" if driver["chargers"] is None else ", ".join(driver["chargers"]) or "none"
    rows = [("Id", driver["id"]), ("Reference", driver["reference"] or None), ("Chargers", chargers)]
    rows += [("Group", f"{each['group'] or 'none'}, {since(each)}") for each in reversed(driver["groups"])]
    for each in driver["cards"]:
        state = each["status"] if each["until"] is None else f"until {remote.local(each['until'])}"
        rows.append(("Card", f"{each['card']}, {since(each)}, {state}"))
    for day, need in driver["needs"].items():
        parts = (
            need["energy_kwh"] and f"{need['energy_kwh']:g} kWh",
            None if need.get("guaranteed_kwh") is None else f"({need['guaranteed_kwh']:g} guaranteed)",
            need["departure"] and f"by {need['departure'][:5]}",
        )
        rows.append((day.capitalize(), " ".join(filter(None, parts))))
    return print_table(["Name", as_text(driver["name"])], rows)
