"""The same three prices, as publishers and people write them."""

import gzip
import io
import json
import zipfile
from datetime import date, datetime, time

import pytest

from classcharge.config.source import FileOptions
from classcharge.importers.prices import read_prices
from tests.support.files import instant, rows_of, saved

START = instant("2025-06-14T00:00+02:00")
EXPECTED = [(START + 3600 * i, START + 3600 * (i + 1), price) for i, price in enumerate((0.0815, 0.07025, -0.00475))]
UTC_HOURS = ("2025-06-13T22:00:00", "2025-06-13T23:00:00", "2025-06-14T00:00:00", "2025-06-14T01:00:00")


def records():
    return [
        {
            **{"h": h, "next": h + 1, "h12": h or 12, "utc": UTC_HOURS[h], "utc_end": UTC_HOURS[h + 1]},
            **{"unix": int(START) + 3600 * h, "serial": 45822 + h / 24},
            **{"mwh": mwh, "kwh": round(mwh / 1000, 6), "ct": mwh / 10},
            **{"mwh_comma": f"{mwh}".replace(".", ","), "ct_comma": f"{mwh / 10:.4f}".replace(".", ",")},
        }
        for h, mwh in enumerate((81.5, 70.25, -4.75))
    ]


def table(header, row, footer=""):
    return header + "\n" + "".join(row.format(**record) + "\n" for record in records()) + footer


def objects(**fields):
    def value(template, record):
        return record[template] if template in record else template.format(**record)

    return [{key: value(template, record) for key, template in fields.items()} for record in records()]


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


PLAIN = table("start,price_eur_per_kwh", "2025-06-14T0{h}:00:00+02:00,{kwh}")
GERMAN = table("Zeit;Börsenpreis [€/MWh]", "14.06.2025 0{h}:00;{mwh_comma}")
LAYOUTS = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped(**{"prices.csv": PLAIN, "__MACOSX/._prices.csv": "junk"}),
    **{code: GERMAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "old Mac": GERMAN.replace("\n", "\r").encode("mac-roman"),
    "sep line": "sep=;\r\n" + GERMAN,
    "titles and totals": "Strompreise;\nExport vom 15.06.2025;12:00\n\n" + GERMAN + ";\nMittelwert;49,0\n",
    "comments": "# prices for the site, in local time\n# created 2025-06-15, 12:00\n" + PLAIN,
    "two files joined": PLAIN + PLAIN,
    "newest first": "\n".join([PLAIN.split()[0], *PLAIN.split()[:0:-1]]),
    "tabs": table("Date\tTime\tPrice (ct/kWh)", "14/06/2025\t0{h}:00\t{ct}"),
    "spaces": table("start             EUR/MWh", "2025-06-14 0{h}:00  {mwh:>7}"),
    "single spaces": table("start EUR/MWh", "2025-06-14T0{h}:00 {mwh}"),
    "Markdown": table("| Start | EUR/MWh |\n|---|--:|", "| 2025-06-14 0{h}:00 | {mwh} |"),
    "whole lines quoted": table('"start,EUR/MWh"', '"2025-06-14 0{h}:00,{mwh}"'),
    "quoted decimal comma": table("Van,Prijs (€/MWh)", '14-06-2025 0{h}:00,"{mwh_comma}"'),
    "American": table("Date,Price ($/MWh)", "6/14/25 {h12}:00 AM,{mwh}"),
    "named month": table("Heure;Prix (€/MWh)", "samedi 14 juin 2025 0{h}h00;{mwh_comma}"),
    "Spanish month": table("Fecha;Precio (€/MWh)", "14 de junio de 2025 {h}:00;{mwh_comma}"),
    "Finnish": table("Aika;Hinta (snt/kWh)", "14.6.2025 klo {h}.00;{ct_comma}"),
    "Hungarian": table("Idő;Ár (EUR/MWh)", "2025. 06. 14. {h}:00;{mwh_comma}"),
    "Japanese": table("日時,EUR/MWh", "2025年6月14日 {h}:00,{mwh}"),
    "JavaScript": table("time,EUR/MWh", "Sat Jun 14 2025 0{h}:00:00 GMT+0200 (Central European Summer Time),{mwh}"),
    "ctime": table("time,EUR/MWh", "Sat Jun 14 0{h}:00:00 CEST 2025,{mwh}"),
    "time first": table("time,EUR/MWh", "0{h}:00 14.06.2025,{mwh}"),
    "named zone in cells": table("time,EUR/MWh", "{utc} Etc/UTC,{mwh}"),
    "unit in cells": table("Von;Bis;Preis", "14.06.2025 0{h}:00;14.06.2025 0{h}:59;{ct_comma} ct/kWh"),
    "unit row": table("Zeit;Preis\n;EUR/MWh", "14.06.2025 0{h}:00;{mwh_comma}"),
    "unit column": table("time,value,unit", "{utc}Z,{mwh},EUR/MWh"),
    "unit in title": table("Prices in EUR/MWh\ntime,price", "{utc}Z,{mwh}"),
    "unit in plain title": table("Day-ahead prices EUR/MWh\ntime,price", "{utc}Z,{mwh}"),
    "a year as a title": table("Time,EUR/MWh,2024", "{utc}Z,{mwh},"),
    "Unix": table("timestamp,EUR/MWh", "{unix},{mwh}"),
    "spreadsheet days": table("Date,EUR/MWh", "{serial},{mwh}"),
    "row numbers": table(",start,price (EUR/MWh)", "{h},{utc}Z,{mwh}"),
    "hour ranges": table("Date;Hours;EUR/MWh", "2025-06-14;0{h} - 0{next};{mwh_comma}"),
    "hour numbers": table("date,hour,EUR/MWh", "2025-06-14,{h},{mwh}"),
    "hour numbers from pandas": table("date,hour,EUR/MWh", "2025-06-14,{h}.0,{mwh}"),
    "spreadsheet days under the hour": table("ora,EUR/MWh", "{serial},{mwh}"),
    "date given once": "Date,Time,EUR/MWh\n2025-06-14,00:00,81.5\n,01:00,70.25\n,02:00,-4.75\n",
    "date in parts": table("Year,Month,Day,Hour,Price (EUR/MWh)", "2025,6,14,{h},{mwh}"),
    "hours across": "EUR/MWh\nDate;00:00;01:00;02:00\n14.06.2025;81,5;70,25;-4,75\n",
    "days across": table("Prices in EUR/MWh\nHour;14.06.2025;15.06.2025", "0{h}:00;{mwh_comma};"),
    "ENTSO-E, former": table(
        '"MTU (UTC)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"', '"{utc} - {utc_end}","{mwh}","EUR"'
    ),
    "ENTSO-E, file library": table(
        "DateTime(UTC)\tResolutionCode\tAreaCode\tAreaDisplayName\tAreaTypeCode\tMapCode\tSequence\t"
        "Price[Currency/MWh]\tCurrency\tUpdateTime(UTC)",
        "{utc}\tPT60M\t10YNL----------L\tNL\tBZN\tNL\t \t{mwh}\tEUR\t2025-06-13 11:02:10",
    ),
    "SMARD, English": table(
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions",
        "Jun 14, 2025 {h12}:00 AM;Jun 14, 2025 {next}:00 AM;{mwh}",
    ),
    "SMARD, former": table(
        "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh]", "14.06.2025;0{h}:00;0{next}:00;{mwh_comma}"
    ),
    "energy-charts CSV": table(
        'Date (GMT+2),Day Ahead Auction (DE-LU)\n,"Price (EUR/MWh, EUR/tCO2)"', "2025-06-14T0{h}:00+02:00,{mwh}"
    ),
    "elprisetjustnu": json.dumps(
        objects(SEK_per_kWh="ct", EUR_per_kWh="kwh", EXR="next", time_start="{utc}Z", time_end="{utc_end}Z")
    ),
    "JSON lines": "\n".join(map(json.dumps, objects(start="unix", eur_per_mwh="mwh"))),
    "JSON by time": json.dumps({"unit": "EUR/MWh", "prices": {r["utc"] + "Z": r["mwh"] for r in records()}}),
    "our own output": json.dumps(objects(start="{utc}Z", end="{utc_end}Z", price_per_kwh="kwh")),
    "workbook": {
        "About": [["Prices for the site"]],
        "June": [
            ["Day-ahead"],
            [],
            [None, "Start", "EUR/MWh"],
            *([None, datetime.combine(date(2025, 6, 14), time(r["h"])), r["mwh"]] for r in records()),
        ],
    },
    "workbook with date and time apart": {
        "A": [["Date", "Time", "ct/kWh"], *([date(2025, 6, 14), time(r["h"]), r["ct"]] for r in records())]
    },
}
WITH_OPTIONS = {
    "no header": (table("", "2025-06-14 0{h}:00,{mwh}"), {"unit": "EUR/MWh"}),
    "no header, Unix": (table("", "{unix},{mwh}"), {"unit": "EUR/MWh"}),
    "pandas": (table(",0", "2025-06-14 0{h}:00:00+02:00,{mwh}"), {"unit": "EUR/MWh"}),
    "unknown headers": (
        table("a;b;c;d", "2025-06-20 10:00;14.06.2025 0{h}:00;3;{mwh_comma}"),
        {"unit": "EUR/MWh", "columns": {"start": "b", "value": "4"}},
    ),
    "code page": (
        table("Čas;Cena (Kč/MWh)", "14.06.2025 0{h}:00;{mwh_comma}").encode("cp1250"),
        {"encoding": "cp1250", "columns": {"start": "Čas"}},
    ),
    "exchange rate": (table("start,SEK/kWh", "{utc}Z,{ct}"), {"scale": 0.01}),
    "Home Assistant": (table("entity_id,state,last_changed", "sensor.price,{kwh},{utc}.000Z"), {"unit": "EUR/kWh"}),
    "Nord Pool CSV": (
        table("Delivery Start (UTC);Delivery End (UTC);SE3 Price (EUR);SE4 Price (EUR)", "{utc};{utc_end};1,5;{mwh}"),
        {"unit": "EUR/MWh", "zone": "SE4"},
    ),
    "Energi Data Service": (
        json.dumps(objects(HourUTC="utc", HourDK="2025-06-14T0{h}:00:00", SpotPriceDKK="h", SpotPriceEUR="mwh")),
        {"unit": "EUR/MWh"},
    ),
    "Octopus": (
        json.dumps(objects(value_exc_vat="h", value_inc_vat="ct", valid_from="{utc}Z", valid_to="{utc_end}Z")[::-1]),
        {"unit": "p/kWh", "columns": {"value": "value_inc_vat"}},
    ),
    "Tibber": (
        json.dumps(
            {"data": {"viewer": {"homes": [{"currentSubscription": {"priceInfo": {
                "today": (hours := objects(total="kwh", energy="h", startsAt="{utc}Z"))[:2], "tomorrow": hours[2:]
            }}}]}}}
        ),
        {"unit": "EUR/kWh", "columns": {"value": "total"}},
    ),
    "evcc": (json.dumps({"rates": objects(start="{utc}Z", end="{utc_end}Z", value="kwh")}), {"unit": "EUR/kWh"}),
}  # fmt: skip
CASES = {name: (content, {}) for name, content in LAYOUTS.items()} | WITH_OPTIONS


@pytest.mark.parametrize("name", CASES)
def test_every_layout_gives_the_same_prices(tmp_path, name):
    content, options = CASES[name]
    prices = read_prices(saved(tmp_path, content), FileOptions(**options), timezone="Europe/Berlin", currency="EUR")
    assert rows_of(prices.series) == EXPECTED
