"""`classcharge prices`."""

from pathlib import Path
from typing import Annotated

import typer

from classcharge.cli.options import TimezoneOption, ZoneOption, file_options, print_remarks, read_as_option
from classcharge.cli.output import JsonFlag, print_json
from classcharge.clock import utc_text
from classcharge.importers.prices import Prices, read_prices

app = typer.Typer()
commands = typer.Typer(no_args_is_help=True)
app.add_typer(commands, name="prices", help="Look into price files.")


@commands.command()
def show(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, xlsx, JSON or ENTSO-E XML.", readable=False)],
    timezone: TimezoneOption = None,
    zone: ZoneOption = None,
    auction: Annotated[int | None, typer.Option(help="The auction's sequence number, if there are several.")] = None,
    unit: Annotated[str | None, typer.Option(help="Such as EUR/MWh, EUR/kWh or ct/kWh.")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="What comes first in a date.")] = None,
    read_as: Annotated[list[str] | None, read_as_option("--as", "the file")] = None,
    json: JsonFlag = False,
) -> None:
    """Show what was understood from a price file."""
    flags = {"timezone": timezone, "zone": zone, "auction": auction, "unit": unit, "date_order": date_order}
    prices = read_prices(file, file_options("--as", read_as, **flags))
    series = prices.series
    rows = list(zip(map(utc_text, series.starts), map(utc_text, series.ends), series.values.tolist(), strict=True))
    if json:
        entries = [{"start": start, "end": end, "price_per_kwh": price} for start, end, price in rows]
        print_json([entries[0] | ({"assumed": prices.assumed} if prices.assumed else {}), *entries[1:]])
    else:
        print(f"{'start':22}{'end':22}{prices.currency or 'price':>8}/kWh")
        print("\n".join(f"{start:22}{end:22}{price:12.5f}" for start, end, price in rows))
        print(_summary(prices))
    print_remarks(prices)


def _summary(prices: Prices) -> str:
    series = prices.series
    lengths_s = series.ends - series.starts
    missing_h = (series.ends[-1] - series.starts[0] - lengths_s.sum()) / 3600
    return (
        f"{len(series)} prices over {lengths_s.sum() / 3600:g} h, "
        f"{f'{missing_h:g} h missing' if missing_h else 'no gaps'}; lowest {series.values.min():.5f}, "
        f"mean {series.values @ lengths_s / lengths_s.sum():.5f}, highest {series.values.max():.5f}"
    )
