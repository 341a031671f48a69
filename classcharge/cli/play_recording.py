"""`play-recording`: a recorded charger against any central system."""

import asyncio
from pathlib import Path
from typing import Annotated, Any

import typer

from classcharge.cli.charger_tls import client_tls
from classcharge.cli.output import JsonFlag, print_result
from classcharge.simulator.live.playback.player import TIMEOUT_S, play_recording
from classcharge.text import printable

app = typer.Typer()

_REPORT = """\
Charger      {charger_id} on OCPP {ocpp_version}, with times moved by {moved_by_s:+,} s
Connections  {connections}
Calls        {calls} sent, {calls_not_sent} not sent, {calls_received} received ({invalid_calls} invalid)
Replies      {errors} errors, {timeouts} missing, {invalid_replies} invalid; {differences} differ from the recording"""


@app.command("play-recording")
def play(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="From --record of serve or bench-test.")],
    url: Annotated[str, typer.Option(help="The central system. The charger's id is appended.")],
    charger_id: Annotated[str | None, typer.Option(metavar="ID", help="Connect with this id.")] = None,
    recorded_charger: Annotated[
        str | None, typer.Option(metavar="ID", help="The one to play, of several. Else the one of --charger-id.")
    ] = None,
    password: Annotated[
        str | None, typer.Option(envvar="CLASSCHARGE_CHARGER_PASSWORD", help="A recording holds none.")
    ] = None,
    ca_file: Annotated[Path | None, typer.Option(help="Trust this authority for wss://.")] = None,
    cert_file: Annotated[Path | None, typer.Option(help="A client certificate with its key.")] = None,
    token: Annotated[str | None, typer.Option(help="Show this card in place of every masked one.")] = None,
    speed: Annotated[
        float | None, typer.Option(help="1 is the recorded pace. Unless given, as fast as the replies come.")
    ] = None,
    timeout_s: Annotated[float, typer.Option("--timeout", help="Seconds to wait for each reply.")] = TIMEOUT_S,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 after an error, a missing reply or an invalid message.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Play a recording as a charger, with times and transaction ids moved, and report on the replies."""
    playing = play_recording(
        path,
        url,
        charger_id=charger_id,
        recorded_charger=recorded_charger,
        password=password,
        token=token,
        speed=speed,
        tls=client_tls(ca_file, cert_file) if ca_file or cert_file else None,
        timeout_s=timeout_s,
    )
    report = asyncio.run(playing)
    print_result(as_json, report, "\n".join([*map(_finding_line, report["findings"]), _REPORT.format(**report)]))
    raise typer.Exit(1 if strict and not report["ok"] else 0)


def _finding_line(finding: dict[str, Any]) -> str:
    place = finding["line"] and f"line {finding['line']}"
    parts = place, finding["action"], finding["kind"].replace("_", " "), finding["detail"]
    return printable(": ".join(filter(None, parts)))
