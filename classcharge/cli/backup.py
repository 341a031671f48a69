"""`backup` and `restore`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from classcharge.cli.output import JsonFlag, print_result
from classcharge.clock import Clock, utc_text
from classcharge.csms.store import backup as backups
from classcharge.importers.site_file import load_site

app = typer.Typer()

SiteOption = Annotated[Path, typer.Option("--site", help="The site file.")]
DataOption = Annotated[Path, typer.Option("--data", help="The data folder of `serve`.")]


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, such as site.jsonl.gz.")],
    site: SiteOption = Path("site.toml"),
    data: DataOption = Path("data"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Copy everything that a site has stored into one file, while it runs or not."""
    contents = asyncio.run(backups.back_up(load_site(site), data, file, Clock(), overwrite=force))
    _report("Wrote", file, contents, as_json)


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `backup` wrote.")],
    site: SiteOption = Path("site.toml"),
    data: DataOption = Path("data"),
    force: Annotated[bool, typer.Option("--force", help="Replace what the site has stored.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Bring a backup back into the store of a site that is not running."""
    contents = asyncio.run(backups.restore(load_site(site), data, file, Clock(), overwrite=force))
    _report("Restored", file, contents, as_json)


def counts_of(contents: backups.Contents) -> dict[str, int]:
    return {"sessions": len(contents.session_ids), "table_rows": contents.rows, "log_entries": contents.entries}


def counts_text(contents: backups.Contents) -> str:
    return ", ".join(f"{name.replace('_', ' ')}: {count:,}" for name, count in counts_of(contents).items())


def _report(verb: str, file: Path, contents: backups.Contents, as_json: bool) -> None:
    created = utc_text(contents.created_at)
    about = {"file": str(file), "site": contents.site_id, "created_at": created, "format": contents.format}
    text = f"{verb} {file}: site {contents.site_id!r} as of {created} ({counts_text(contents)})"
    print_result(as_json, about | counts_of(contents) | {"losses": contents.losses}, text)
