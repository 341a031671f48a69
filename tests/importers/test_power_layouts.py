"""The same hour of PV power, as portals and people write it."""

import json

import pytest

from classcharge.config.source import FileOptions
from classcharge.importers.pv import read_pv
from tests.support.files import instant, rows_of, saved

START = instant("2025-06-14T12:00+02:00")
POWER_KW = (4.0, 6.5, 5.0, 2.5)
EXPECTED = [(START + 900 * i, START + 900 * (i + 1), kw) for i, kw in enumerate(POWER_KW)]


def records():
    return [
        {
            **{"m": f"{15 * i:02}", "end": f"{10 + i // 3}:{15 * (i + 1) % 60:02}", "kw": kw, "w": int(kw * 1000)},
            **{"wh": int(kw * 250), "kwh": kw / 4, "comma": f"{kw:.3f}".replace(".", ",")},
            "total": 9000 + sum(POWER_KW[:i]) / 4,
        }
        for i, kw in enumerate(POWER_KW)
    ]


def table(header, row):
    return header + "\n" + "".join(row.format(**record) + "\n" for record in records())


LAYOUTS = {
    "plain": table("start,pv_kw", "2025-06-14T10:{m}:00Z,{kw}"),
    "watts": table("Time,System Production (W)", '06/14/2025 12:{m},"{w}"'),
    "energy": table("Date/Time,Energy Produced (Wh),Energy Consumed (Wh)", "2025-06-14 12:{m}:00 +0200,{wh},70"),
    "energy until": table("Interval end (UTC),Yield (kWh)", "2025-06-14 {end},{kwh}"),
    "meter readings": table("time,PV total (kWh)", "2025-06-14 12:{m},{total}") + "2025-06-14 13:00,9004.5\n",
    "unit row": table(
        "Datum und Uhrzeit;PV Produktion;Verbrauch\n[dd.MM.yyyy HH:mm];[Wh];[Wh]", "14.06.2025 12:{m};{wh};70"
    ),
    "among others": table(
        "Zeit;Netzbezug [kW];PV-Leistung [kW];PV-Ertrag [kWh];PV-Spannung [V];Batterie [%]",
        "14.06.2025 12:{m};1,000;{comma};7;410;50",
    ),
    "unit in cells": table("time,power", "2025-06-14 12:{m},{kw} kW"),
    "prefixed units": "time,power\n2025-06-14 12:00,4 kW\n2025-06-14 12:15,6500 W\n2025-06-14 12:30,5 kW\n"
    "2025-06-14 12:45,2500 W\n",
    "PVGIS": table(
        "Latitude (decimal degrees):\t45.000\nRadiation database:\tPVGIS-SARAH3\n\nSlope: 30 deg.\n"
        "time,P,G(i),H_sun,T2m,WS10m,Int",
        "20250614:10{m},{w},700.1,60.2,21.5,1.2,0.0",
    )
    + "\nP: PV system power (W)\nG(i): Global irradiance on the inclined plane (W/m2)\nPVGIS (c) European Union\n",
    "Solcast": json.dumps(
        {"forecasts": [{"pv_estimate": r["kw"], "period_end": f"2025-06-14T{r['end']}:00.0000000Z", "period": "PT15M"}
                       for r in records()]}
    ),
    "Solcast CSV": table("PvEstimate,PvEstimate10,PeriodEnd,Period", "{kw},1,2025-06-14T{end}:00Z,PT15M"),
    "Solcast through Home Assistant": json.dumps(
        {"detailedForecast": [{"period_start": f"2025-06-14T12:{r['m']}:00+02:00", "pv_estimate": r["kw"],
                               "pv_estimate10": 1, "pv_estimate90": 9} for r in records()]}
    ),
}  # fmt: skip
WITH_OPTIONS = {
    "Home Assistant": (table("entity_id,state,last_changed", "sensor.pv,{w},2025-06-14T10:{m}:00.000Z"), {"unit": "W"}),
    "negative": (table("start,pv_kw", "2025-06-14T10:{m}:00Z,-{kw}"), {"scale": -1}),
    "wrong offset": (table("start,pv_kw", "2025-06-14T12:{m}:00+01:00,{kw}"), {"ignore_offsets": True}),
    "renewables.ninja": (
        table(
            "# Renewables.ninja Solar PV\n# Units: time in UTC, local_time in Europe/Berlin, electricity in kW\n"
            '# {"params": {"lat": 52.5, "capacity": 10}}\ntime,local_time,electricity',
            "2025-06-14 10:{m},2025-06-14 12:{m},{kw}",
        ),
        {},
    ),
}
CASES = {name: (content, {}) for name, content in LAYOUTS.items()} | WITH_OPTIONS


@pytest.mark.parametrize("name", CASES)
def test_every_layout_gives_the_same_power(tmp_path, name):
    content, options = CASES[name]
    assert (
        rows_of(read_pv(saved(tmp_path, content), FileOptions(**options), timezone="Europe/Berlin").series) == EXPECTED
    )
