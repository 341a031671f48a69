"""Sends a spreadsheet of tokens or drivers to a running site, and shows what it changes."""

from pathlib import Path
from typing import Annotated, Any

import typer

from classcharge.cli.output import print_result, tell
from classcharge.cli.remote import Remote, as_text
from classcharge.text_files import read_bytes

PreviewFlag = Annotated[bool, typer.Option("--preview", help="Only show what would change.")]
ExpectOption = Annotated[
    str | None, typer.Option(metavar="ID", help="Import only if it still does what the preview with this id showed.")
]


def import_file(
    remote: Remote, kind: str, file: Path, *, preview: bool, expect: str | None, as_json: bool, ask: bool = False
) -> None:
    """`kind` is `tokens` or `drivers`. With `ask`, it shows the changes and waits for a yes."""
    data = read_bytes(file)

    def send(**query: object) -> Any:
        return remote.call("POST", f"{kind}/import", {"name": as_text(file)[-255:], **query}, content=data)

    if preview or expect:
        remote.call("GET", "groups")  # A server without them knows no preview either, and would import the file.
    result = send(preview=preview or ask, expect=expect)
    if result["ignored_columns"]:
        tell(f"These columns were not used: {as_text(', '.join(result['ignored_columns']))}")
    for remark in result.get("remarks", ()):  # an older server sends none
        tell(as_text(remark))
    for change in () if as_json else result.get("changes", ()):
        print(as_text(change))
    summary = f"{result['added']} added, {result['changed']} changed, {result['unchanged']} as before."
    if preview:
        summary = f"A preview: {summary} To import just this, give --expect {result['preview_id']}"
    elif ask and result["changes"]:
        typer.confirm("Make these changes?", abort=True, err=True)
        send(expect=result["preview_id"])
    print_result(as_json, result, summary)
