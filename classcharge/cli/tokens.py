"""`tokens`: who may charge at a running site."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from classcharge.card_numbers import without_separators
from classcharge.cli.import_file import ExpectOption, PreviewFlag, import_file
from classcharge.cli.output import JsonFlag, print_json, print_result, tell
from classcharge.cli.remote import Remote, SiteFile, Url, as_text, print_table, segment
from classcharge.csms.transactions.token import expiry_text
from classcharge.errors import InputError, OutdatedError

app = typer.Typer(help="List, add, block and import the tokens that may charge.", no_args_is_help=True)

TokenId = Annotated[str, typer.Argument(metavar="TOKEN", help="As the charger reads it from the card.")]


@app.command("list")
def list_tokens(
    search: Annotated[str, typer.Argument(help="A part of the id, the label or the group.")] = "",
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """List the tokens."""
    remote = Remote(url, site)
    items = remote.items("tokens", search=search)
    print_json({"items": items}) if as_json else _print(remote, items)


@app.command()
def add(
    token: TokenId,
    label: Annotated[str | None, typer.Option(help="Whose it is. To correct a name, use `drivers change`.")] = None,
    group: Annotated[str | None, typer.Option(help="Tokens of one group may stop each other's sessions.")] = None,
    expires: Annotated[
        str | None, typer.Option(metavar="DATE[THH:MM]", help="A date counts until that day ends.")
    ] = None,
    priority: Annotated[int | None, typer.Option(help="Higher is served first.")] = None,
    energy_kwh: Annotated[str | None, typer.Option(metavar="FLOAT", help="What its driver usually needs.")] = None,
    guaranteed_kwh: Annotated[
        str | None, typer.Option(metavar="FLOAT", help="The part of that which is a promise. All, unless given.")
    ] = None,
    departure: Annotated[str | None, typer.Option(metavar="HH:MM", help="When its driver usually leaves.")] = None,
    token_type: Annotated[
        str | None, typer.Option("--type", help="Its OCPP 2.0.1 type, such as KeyCode, if it is no card.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace what is set of a listed token.")] = False,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Add a token, or fill in what a listed one lacks. With --overwrite, another label hands the card over."""
    fields: dict[str, Any] = {"label": label, "group": group, "expires_at": expires, "priority": priority}
    fields |= {"energy_kwh": energy_kwh, "guaranteed_kwh": guaranteed_kwh, "departure": departure}
    fields |= {"types": token_type and [token_type]}
    given = {name: value for name, value in fields.items() if value is not None}
    try:
        _put(Remote(url, site), token, given, as_json, overwrite=overwrite)
    except OutdatedError as error:
        raise InputError(f"{error}. Give --overwrite to replace that") from None


@app.command()
def block(token: TokenId, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Refuse a token from now on, listed or not. A running session goes on."""
    _put(Remote(url, site), token, {"status": "blocked"}, as_json)


@app.command()
def unblock(token: TokenId, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Accept a token again."""
    _put(Remote(url, site), token, {"status": "accepted"}, as_json)


@app.command()
def remove(token: TokenId, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Forget a token. Its sessions are kept."""
    Remote(url, site).call("DELETE", f"tokens/{segment(token)}")
    print_result(as_json, {"removed": token}, f"Removed {as_text(token)}.")


@app.command("import")
def import_tokens(
    file: Annotated[Path, typer.Argument(help="CSV or xlsx, with a column titled id.")],
    preview: PreviewFlag = False,
    expect: ExpectOption = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Add or change all tokens of a spreadsheet; or none, if a row is wrong."""
    import_file(Remote(url, site), "tokens", file, preview=preview, expect=expect, as_json=as_json)


def _put(remote: Remote, token: str, fields: dict[str, Any], as_json: bool, *, overwrite: bool = True) -> None:
    result = remote.call("PUT", f"tokens/{segment(token)}", {"overwrite": overwrite}, json=fields)
    if (compact := without_separators(token)) != token:
        tell(f"Most chargers send this card as {compact}, which counts as another token.")
    print_json(result) if as_json else _print(remote, [result])


def _print(remote: Remote, tokens: list[Any]) -> None:
    def row(token: Any) -> tuple[object, ...]:
        status = "expired" if token["status"] == "accepted" and token.get("expired") else token["status"]
        expiry = token["expires_at"] and datetime.fromisoformat(token["expires_at"])
        expires = expiry and expiry_text(expiry, ZoneInfo(remote.status["timezone"]))
        return token["id"], status, token["label"], token["group"], expires

    print_table(["Token", "Status", "Label", "Group", "Expires"], map(row, tokens))
