"""A running site's months: their sums, their closing and their statements."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from classcharge.cli.output import JsonFlag, print_json, tell
from classcharge.cli.remote import Remote, SiteFile, Url, as_text, print_table, segment
from classcharge.cli.report_file import check_report
from classcharge.errors import InputError, os_error_as
from classcharge.text import first_few

app = typer.Typer()

_FILE = "The file"
_SUMS = {"sessions": "Sessions", "energy_kwh": "kWh", "net": "Net", "tax": "Tax", "total": "Total"}
_SUMS |= {"site_cost": "Site's cost"}
_DOUBTS = {"to_review": "Flagged and not reviewed", "unpriced": "Without a price", "running": "Still running"}


def _file_option(flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel=_FILE)


@app.command()
def months(
    month: Annotated[str | None, typer.Argument(metavar="[YYYY-MM]", help="Without it, list the months.")] = None,
    close: Annotated[bool, typer.Option("--close", help="Close the month for good. Needs --total.")] = False,
    total: Annotated[str | None, typer.Option(metavar="AMOUNT", help="The total that you have reviewed.")] = None,
    output: Annotated[Path | None, _file_option("--output", "Write the statement: .csv, .xlsx or .html.")] = None,
    totals: Annotated[bool, _file_option("--totals", "Write totals in place of lines.")] = False,
    by: Annotated[
        Literal["driver", "group", "tax", "month"] | None,
        _file_option("--by", "What gets a row of --totals, or a printed sheet."),
    ] = None,
    driver: Annotated[str | None, _file_option("--driver", "Only this one: a name, reference or id.", "NAME")] = None,
    group: Annotated[str | None, _file_option("--group", "Only this one.", "NAME")] = None,
    semicolon: Annotated[bool, _file_option("--semicolon", "CSV with semicolons and decimal commas.")] = False,
    no_site_cost: Annotated[bool, _file_option("--no-site-cost", "Leave out what the energy cost the site.")] = False,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """List the months, show or close one, or write its statement to a file."""
    if month is None and (close or output):
        raise InputError("name a month, such as 2030-03")
    if month is not None and not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month):
        raise InputError(f"{month!r}: write a month as YYYY-MM, such as 2030-03")
    if total is not None and not (close and re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", total)):
        raise InputError("--total goes with --close, and is an amount such as 1234.50")
    if output is None and (totals or by or semicolon or no_site_cost or (driver, group) != (None, None)):
        raise InputError("--totals, --by, --driver, --group, --semicolon and --no-site-cost go with --output")
    route = output and _route(output, by, totals=totals, semicolon=semicolon)
    remote = Remote(url, site)
    if month is None:
        return _print_months(remote, as_json)
    path = f"months/{segment(month)}"
    view = remote.call("GET", path)
    wanted = {"driver_id": _driver_id(view, driver), "group": _group(view, group), "site_cost": not no_site_cost}
    if close:
        if total is None and view["state"] == "open":
            amount = view["sums"]["total"]
            raise InputError(f"closing cannot be undone; confirm the total of {month} with --total {amount}")
        view = remote.call("POST", f"{path}/close", json={"total": total or view["sums"]["total"]})
    if output:
        wanted |= {"by": by, "separator": "semicolon" if semicolon else None, "download": True}
        with remote.stream("GET", f"{path}/{route}", wanted) as response:
            content = response.read()
        with os_error_as(f"--output {output}"), output.open("xb") as file:
            file.write(content)
        tell(f"Wrote {output}." if view["closed_at"] else f"Wrote {output}. It is provisional: {month} is not closed.")
    if as_json:
        print_json(view)
    elif close or not output:
        _print_month(remote, view)
    return None


def _route(output: Path, by: str | None, *, totals: bool, semicolon: bool) -> str:
    """Refuses a wrong wish before the month is closed."""
    check_report(output, (), "--output")
    suffix = output.suffix.lower()
    if output.exists():
        raise InputError(f"--output {output}: that file exists; name another, or remove it")
    if suffix not in ((".csv", ".xlsx") if totals else (".csv", ".xlsx", ".html")):
        raise InputError(f"--output {output}: end the name in {'.csv or .xlsx' if totals else '.csv, .xlsx or .html'}")
    if by and not totals and not (suffix == ".html" and by in ("driver", "group")):
        raise InputError(f"--by {by} goes with --totals; an .html file takes --by driver or --by group")
    if semicolon and suffix != ".csv":
        raise InputError("--semicolon goes with a .csv file")
    return ("totals" if totals else "statement") + suffix


def _driver_id(view: dict[str, Any], wanted: str | None) -> str | None:
    if not wanted:
        return wanted
    found = {
        each["driver_id"]
        for each in view["drivers"]
        if wanted.casefold() in (each["driver_id"], each["driver"].casefold(), each["reference"].casefold())
    }
    if len(found) > 1:
        raise InputError(f"--driver {wanted!r} fits several; give one of the ids {first_few(sorted(found))}")
    if not found:
        raise InputError(f"--driver {wanted!r}: no such driver has a line in {view['month']}")
    return str(found.pop())


def _group(view: dict[str, Any], wanted: str | None) -> str | None:
    if wanted and wanted not in (each["group"] for each in view["groups"]):
        raise InputError(f"--group {wanted!r}: no such group has a line in {view['month']}")
    return wanted


def _print_months(remote: Remote, as_json: bool) -> None:
    items = remote.call("GET", "months")["items"]
    if as_json:
        return print_json({"items": items})
    rows = ((each["month"], each["state"], remote.local(each["closed_at"]), each["closed_by"]) for each in items)
    return print_table(["Month", "State", "Closed", "By"], rows)


def _print_month(remote: Remote, view: dict[str, Any]) -> None:
    closing = f" on {remote.local(view['closed_at'])} by {view['closed_by']}" if view["closed_at"] else ""
    state = "closed" if view["closed_at"] else f"{view['state']}, so provisional"
    print(as_text(f"{view['month']}: {state}{closing}. Amounts are in {view['currency']}."))
    named = [*((each["group"] or "No group", each) for each in view["groups"]), ("All", view["sums"])]
    print_table(["Group", *_SUMS.values()], ((name, *map(sums.get, _SUMS)) for name, sums in named))
    if view["state"] == "archived":
        print("It is archived: its lines are gone.")
    for key, title in _DOUBTS.items():
        if view[key]:
            print(f"{title}: {view[key]}")
