"""`salvage`."""

import asyncio
import importlib
from pathlib import Path
from typing import Annotated

import typer

from classcharge.cli.backup import DataOption, SiteOption, counts_of, counts_text
from classcharge.cli.output import JsonFlag, print_result
from classcharge.clock import Clock
from classcharge.csms.store import salvage as salvaging
from classcharge.importers.site_file import load_site

app = typer.Typer()


@app.command()
def salvage(
    site: SiteOption = Path("site.toml"),
    data: DataOption = Path("data"),
    repair: Annotated[
        bool, typer.Option("--repair", help="Rebuild a damaged store from all that can be read. Stop the site first.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Look for damage and lost writes in a site's store. Exits with 1 if there are any and they are not repaired."""
    importlib.import_module("classcharge.csms.node")  # Its modules declare the types of the tables and logs.
    found = asyncio.run(salvaging.salvage(load_site(site), data, Clock(), repair=repair))
    result = {
        "site": found.contents.site_id,
        "sound": found.sound,
        "files": found.files,
        "damaged_files": found.damaged_files,
        "damaged_values": found.damaged_values,
        "behind_mark": found.behind_mark,
        "repaired": found.kept_in is not None,
        "kept_in": found.kept_in and str(found.kept_in),
    }
    print_result(as_json, result | counts_of(found.contents), _text(found))
    if not found.sound and found.kept_in is None:
        raise typer.Exit(1)


def _text(found: salvaging.Inspection) -> str:
    lines = [f"{name}: {size:,} bytes" for name, size in found.files.items()]
    lines += [*found.damaged_files, *found.damaged_values, *filter(None, [found.behind_mark])]
    lines.append(f"Readable of site {found.contents.site_id!r}: {counts_text(found.contents)}")
    if found.sound:
        lines.append("The store is sound.")
    elif found.kept_in is None:
        lines.append(
            "The store is damaged. Stop the site and give --repair to keep what is readable, or restore a backup."
        )
    else:
        lines.append(f"Repaired, and treated as after a restore. The store as it was is kept in {found.kept_in}")
    return "\n".join(lines)
