"""The same two sessions, as back ends and people write them."""

import json
from datetime import datetime, timedelta

import pytest

from classcharge.config.source import FileOptions
from classcharge.importers.sessions import read_sessions
from tests.support.files import instant, saved

STAYS = [("A", "2025-06-14T08:05+02:00", 495, 12.5), ("B", "2025-06-14T22:30+02:00", 540, 7.25)]
EXPECTED = [(instant(start), instant(start) + 60 * minutes, kwh, name) for name, start, minutes, kwh in STAYS]


def records():
    return [
        {
            **{"id": name, "a": (a := datetime.fromisoformat(start)), "d": a + timedelta(minutes=minutes)},
            **{"ua": a - timedelta(hours=2), "ud": a + timedelta(minutes=minutes - 120)},
            **{"kwh": kwh, "wh": int(kwh * 1000), "comma": f"{kwh}".replace(".", ",")},
            **{"meter_kwh": 1000 + kwh, "meter_wh": 50_000 + int(kwh * 1000)},
            **{"minutes": minutes, "hours": minutes / 60, "h": minutes // 60, "m": minutes % 60},
        }
        for name, start, minutes, kwh in STAYS
    ]


def table(header, row):
    return header + "\n" + "".join(row.format(**record) + "\n" for record in records())


LAYOUTS = {
    "our own export": table(
        "id,charger_id,started_at,ended_at,energy_kwh,solar_kwh,grid_kwh,cost,flags",
        "7{h},{id},{ua:%FT%T}Z,{ud:%FT%T}Z,{kwh},1.5,3,2.1,",
    ),
    "German": table("Ladepunkt;Beginn;Ende;Menge [kWh];Kosten", "{id};{a:%d.%m.%y %R};{d:%d.%m.%y %R};{comma};3,10 €")
    + "Summe;;;19,75;6,20 €\n",
    "French": table("Borne;Début;Fin;Énergie (kWh)", "{id};{a:%d/%m/%Y %R};{d:%d/%m/%Y %R};{comma}").encode("cp1252"),
    "Italian": table("Colonnina;Inizio;Fine;Energia erogata (kWh)", "{id};{a:%d/%m/%Y %R};{d:%d/%m/%Y %R};{comma}"),
    "Spanish": table("Cargador;Fecha inicio;Fecha fin;Energía (kWh)", "{id};{a:%d/%m/%Y %R};{d:%d/%m/%Y %R};{comma}"),
    "Dutch": table("Laadpunt;Starttijd;Eindtijd;Verbruik (kWh)", "{id};{a:%d-%m-%Y %R};{d:%d-%m-%Y %R};{comma}"),
    "Swedish": table("Laddare;Starttid;Sluttid;Energi (kWh)", "{id};{a:%F %R};{d:%F %R};{comma}"),
    "German compounds": table("Wallbox;Startzeit;Endzeit;Energie (kWh)", "{id};{a:%F %R};{d:%F %R};{comma}"),
    "one date": table("Charger,Date,From,To,kWh", "{id},{a:%d %b %Y},{a:%R},{d:%R},{kwh}"),
    "in and out": table("Charger,Date,In,Out,kWh", "{id},{a:%F},{a:%I:%M %p},{d:%I:%M %p},{kwh}"),
    "unit in cells": table("Charger,Plugged in,Unplugged,Energy", "{id},{a:%F %R},{d:%F %R},{kwh} kWh"),
    "thousands": table("Charger,Start,End,Energy (Wh)", '{id},{a:%F %R},{d:%F %R},"{wh:,}.0"'),
    "minutes": table("Charger,Start,Duration (min),kWh", "{id},{a:%F %R},{minutes},{kwh}"),
    "hours and minutes": table("Charger,Start,Duration,kWh", "{id},{a:%F %R},{h}:{m:02},{kwh}"),
    "duration in words": table("Charger,Start,Duration,kWh", "{id},{a:%F %R},{h}h {m}min,{kwh}"),
    "ISO duration": table("Charger,Start,Duration,kWh", "{id},{a:%F %R},PT{h}H{m}M,{kwh}"),
    "pandas duration": table("Charger,Start,Duration,kWh", "{id},{a:%F %R},0 days {h:02}:{m:02}:00,{kwh}"),
    "meter readings": table(
        "Charger,Start,Stop,Meter start (Wh),Meter stop (Wh)", "{id},{a:%F %R},{d:%F %R},50000,{meter_wh}"
    ),
    "charging within the stay": table(
        "Charger,Plug-in time,Charge start,Charge end,Plug-out time,Energy (kWh),Range added (km)",
        "{id},{a:%F %R},{a:%F} 23:00,{a:%F} 23:30,{d:%F %R},{kwh},50",
    ),
    "ChargePoint": table(
        "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Transaction Date (Pacific Time),"
        "Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (kWh),GHG Savings (kg),EVSE ID,Fee,Ended By,User ID",
        "{id},{a:%m/%d/%Y %R},CEST,{d:%m/%d/%Y %R},CEST,{d:%m/%d/%Y} 1:00,{h}:{m:02}:00,1:00:00,{kwh},2.6,,0,Driver,3",
    ),
    "ACN-Data CSV": table(
        "stationID,connectionTime,disconnectTime,doneChargingTime,kWhDelivered,timezone",
        '{id},"{ua:%a, %d %b %Y %T} GMT","{ud:%a, %d %b %Y %T} GMT",,{kwh},America/Los_Angeles',
    ),
    "evcc": table(
        "Created,Finished,Charging point,Vehicle,Meter start (kWh),Meter stop (kWh),Energy (kWh),Duration,Price/kWh",
        "{a:%F %T},{d:%F %T},{id},van,1000,{meter_kwh},{kwh},1h2m0s,0.3",
    ),
    "JSON": json.dumps(
        {"items": [{"charger_id": r["id"], "started_at": str(r["a"]), "ended_at": str(r["d"]), "energy_kwh": r["kwh"]}
                   for r in records()]}
    ),
    "workbook": {
        "Log": [
            ["Charging report", None, datetime.fromisoformat("2025-07-01")],
            ["Charger", "Start", "Duration", "Energy (kWh)"],
            *([r["id"], r["a"].replace(tzinfo=None), timedelta(hours=r["hours"]), r["kwh"]] for r in records()),
        ]
    },
}  # fmt: skip
WITH_OPTIONS = {
    "ElaadNL": (
        table(
            "TransactionId,ChargePoint,UTCTransactionStart,UTCTransactionStop,StartCard,ConnectedTime,ChargeTime,"
            "TotalEnergy,MaxPower",
            "326165{h},{id},{ua:%F %T},{ud:%F %T},0c24de,{hours},1.5,{kwh},9.8",
        ),
        {"unit": "kWh"},
    ),
    "UK government": (
        table(
            "ChargingEvent,CPID,StartDate,StartTime,EndDate,EndTime,Energy,PluginDuration",
            "1{h},{id},{a:%F},{a:%T},{d:%F},{d:%T},{kwh},{hours}",
        ),
        {"unit": "kWh"},
    ),
    "SteVe": (
        table(
            "transaction_pk,charge_box_id,id_tag,start_timestamp,start_value,stop_timestamp,stop_value",
            "{h},{id},04AB,{ua:%FT%T}.000Z,50000,{ud:%FT%T}.000Z,{meter_wh}",
        ),
        {"unit": "Wh"},
    ),
    "unknown headers": (
        table("w,x,y,z", "{id},{d:%F %R},{a:%F %R},{wh}"),
        {"unit": "Wh", "columns": {"charger": "w", "start": "y", "end": "x", "value": "z"}},
    ),
}
CASES = {name: (content, {}) for name, content in LAYOUTS.items()} | WITH_OPTIONS


@pytest.mark.parametrize("name", CASES)
def test_every_layout_gives_the_same_sessions(tmp_path, name):
    content, options = CASES[name]
    log = read_sessions(saved(tmp_path, content), FileOptions(**options), timezone="Europe/Berlin")
    assert [(each.arrived_at, each.left_at, each.energy_kwh, each.connector) for each in log.sessions] == EXPECTED


@pytest.mark.parametrize(
    ("header", "cells", "driver"),
    [
        ("userID,Site", "7,x", "7"),
        ("User ID,RFID", ",7", "7"),
        ("User name,User ID", "x,7", "7"),
        ("RFID tag,Site", "7,x", "7"),
        ("Charge card number,Site", "7,x", "7"),
        ("User e-mail,Site", "7,x", "7"),
        ("Kartennummer,Site", "7,x", "7"),
        ("User type,Driver postal code", "x,x", None),
    ],
)
def test_the_driver_is_read_from_a_filled_column_that_names_one(tmp_path, header, cells, driver):
    content = table(f"Start,End,Energy (kWh),{header}", "{a:%F %R},{d:%F %R},{kwh}," + cells)
    assert read_sessions(saved(tmp_path, content), timezone="Europe/Berlin").sessions[0].driver == driver
