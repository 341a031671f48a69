"""`classcharge check-readings`."""

from pathlib import Path
from typing import Annotated

import typer

from classcharge.cli.output import JsonFlag, print_result
from classcharge.config.meter_keys import key_as_hex
from classcharge.csms.signed_readings.files import read_signed_file
from classcharge.csms.signed_readings.key_history import EnteredKey
from classcharge.csms.signed_readings.verdicts import check_reading
from classcharge.errors import InputError
from classcharge.text import printable

app = typer.Typer()


@app.command("check-readings")
def check_readings(
    file: Annotated[Path, typer.Argument(help="The transparency software's XML, or OCMF records as text.")],
    key: Annotated[list[str] | None, typer.Option(help="A meter's public key. Repeat it for several meters.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check the signatures of signed meter readings in a file. Exits with 1 unless all of them fit."""
    try:
        entered = [EnteredKey(key_as_hex(each)) for each in key or ()]
    except ValueError as error:
        raise InputError(f"--key: {error}") from None
    checked = [check_reading(reading, entered) for reading in read_signed_file(file)]
    names = "verdict", "detail", "meter", "public_key"
    rows = [{"place": each.reading.place} | {name: getattr(each, name) for name in names} for each in checked]
    lines = (
        printable(f"{number}. {each.reading.place}, meter {each.meter or 'unknown'}: {each.verdict}. {each.detail}")
        for number, each in enumerate(checked, 1)
    )
    print_result(as_json, {"readings": rows}, "\n".join(lines))
    passing = "valid" if entered else "key_unconfirmed"
    if any(each.verdict != passing for each in checked):
        raise typer.Exit(1)
