"""Bidding zones and auctions: the names that publishers use, and the choice among several."""

import re
from collections.abc import Iterable

from classcharge.importers.reading import FileImport, listed, quoted
from classcharge.text_files import words

_ZONES = """
AT, 10YAT-APG------L, Austria, Österreich, AUT
BE, 10YBE----------2, Belgium, Belgien, BEL
CH, 10YCH-SWISSGRIDZ, Switzerland, Schweiz, CHE
CZ, 10YCZ-CEPS-----N, Czechia, Czech Republic, Tschechien, CZE
DE-AT-LU, 10Y1001A1001A63L
DE-LU, 10Y1001A1001A82H, Germany/Luxembourg, Deutschland/Luxemburg, Germany, Deutschland, DE, DEU, GER
DK1, 10YDK-1--------W, Denmark 1, Dänemark 1
DK2, 10YDK-2--------M, Denmark 2, Dänemark 2
EE, 10Y1001A1001A39I, Estonia, EST
ES, 10YES-REE------0, Spain, España, Sistema español, ESP
FI, 10YFI-1--------U, Finland, FIN
FR, 10YFR-RTE------C, France, Frankreich, FRA
HU, 10YHU-MAVIR----U, Hungary, Ungarn, HUN
IT, Italy, ITA
IT-North, 10Y1001A1001A73I, Northern Italy, Italien (Nord), IT-Nord
LT, 10YLT-1001A0008Q, Lithuania, LTU
LV, 10YLV-1001A00074, Latvia, LVA
NL, 10YNL----------L, Netherlands, Niederlande, NLD
NO1, 10YNO-1--------2
NO2, 10YNO-2--------T, Norway 2, Norwegen 2
NO3, 10YNO-3--------J
NO4, 10YNO-4--------9
NO5, 10Y1001A1001A48H
PL, 10YPL-AREA-----S, Poland, Polen, POL
PT, 10YPT-REN------W, Portugal, Sistema portugués, PRT
SE1, 10Y1001A1001A44P
SE2, 10Y1001A1001A45N
SE3, 10Y1001A1001A46L
SE4, 10Y1001A1001A47J, Sweden 4, Schweden 4
SI, 10YSI-ELES-----O, Slovenia, Slowenien, SVN
SK, 10YSK-SEPS-----K, Slovakia, SVK
"""
_NEIGHBOURS = re.compile("anrainer|neighbo")


def _key(name: str) -> str:
    return words(name).removeprefix("bzn ").replace(" ", "")


_CODES = {_key(name): line.split(",")[0] for line in _ZONES.strip().split("\n") for name in line.split(",")}


def zone_code(name: str) -> str | None:
    return _CODES.get(_key(name).removeprefix("preciomarginalenel"))


def same_zone(name: str, other: str) -> bool:
    return _identity(name) == _identity(other)


def _identity(name: str) -> str:
    return _key(zone_code(name) or name)


def choose_zone(names: Iterable[str], reading: FileImport) -> str:
    """The name, as the file writes it, of the zone that the options ask for, or of the only one."""
    found, wanted = list({_identity(name): name for name in dict.fromkeys(names)}.values()), reading.options.zone
    codes = [zone_code(name) or name for name in found]
    if wanted is None:
        if len(found) == 1:
            return found[0]
        raise reading.ask(f"there are prices for several bidding zones: {listed(codes)}", "zone", "ZONE")
    matches = [name for name in found if same_zone(name, wanted)] or [
        name for name in found if f" {words(wanted)} " in f" {words(name)} " and not _NEIGHBOURS.search(words(name))
    ]
    if len(matches) == 1:
        return matches[0]
    if len(found) == 1 and not zone_code(found[0]):
        reading.note(f"the file calls its only bidding zone {quoted(found[0])}")
        return found[0]
    raise reading.ask(f"no bidding zone {quoted(wanted)}; there are prices for {listed(codes)}", "zone", "ZONE")


def auction_number(text: str) -> int:
    """An auction without a sequence number is the main one."""
    number = re.search(r"[0-9]{1,3}", text)
    return int(number[0]) if number else 1


def choose_auction(numbers: Iterable[int], reading: FileImport) -> int:
    found, wanted = sorted(set(numbers)), reading.options.auction
    if wanted in found or (wanted is None and len(found) == 1):
        return found[0] if wanted is None else wanted
    if wanted is None and found[0] == 1:
        other = reading.options.spell("auction", str(found[1]))
        reading.note(f"of {len(found)} auctions, the main day-ahead auction was read; for another, set {other}")
        return 1
    question = f"the auctions have the sequence numbers {', '.join(map(str, found))} (1 is the main day-ahead auction)"
    raise reading.ask(question, "auction", *map(str, found))
