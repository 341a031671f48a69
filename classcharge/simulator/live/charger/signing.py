"""A meter that signs its readings in the Open Charge Metering Format (OCMF)."""

import base64
import hashlib
import json
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING

from classcharge.simulator.live.charger.keys import ENERGY
from classcharge.simulator.live.charger.profiles import Payload
from classcharge.simulator.live.charger.state import EvseState

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey

_REASONS = {"Transaction.Begin": "B", "Transaction.End": "E"}


class SigningMeter:
    """Its key and its signatures follow from the seed, so a run can be repeated. They are no secret."""

    def __init__(self, connector: EvseState) -> None:
        self._connector = connector
        self._records = 0
        self._begin: list[Payload] = []

    @property
    def public_key(self) -> str:
        """As printed on a meter: DER, in hex."""
        from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

        return self._key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo).hex().upper()

    def begin(self) -> list[Payload]:
        """The meter values for a transaction's start; none unless the charger signs."""
        self._begin = self._meter_values("Transaction.Begin")
        return self._begin

    def between(self, context: str) -> list[Payload]:
        """Only clock-aligned samples are signed."""
        return self._meter_values(context) if context == "Sample.Clock" and self._connector.transaction else []

    def end(self) -> list[Payload]:
        """The begin is repeated with the end."""
        return self._begin + self._meter_values("Transaction.End")

    @cached_property
    def _key(self) -> "EllipticCurvePrivateKey":
        from cryptography.hazmat.primitives.asymmetric import ec

        station = self._connector.station
        digest = hashlib.sha256(f"{station.seed} {station.id} {self._connector.id}".encode()).digest()
        return ec.derive_private_key(1 + int.from_bytes(digest[:31]), ec.SECP256R1())

    def _meter_values(self, context: str) -> list[Payload]:
        station = self._connector.station
        if (encoding := station.personality.signs) is None:
            return []
        energy_wh = round(self._connector.register_kwh * 1000)
        record = self._record(_REASONS.get(context, "C"), energy_wh)
        structure = {
            "signedMeterData": base64.b64encode(record.encode()).decode(),
            "signingMethod": "",
            "encodingMethod": "OCMF",
            "publicKey": base64.b64encode(f"oca:base16:asn1:{self.public_key}".encode()).decode(),
        }
        sampled: Payload = {"context": context, "measurand": ENERGY}
        if station.version == "1.6":
            value = {"text": record, "hex": record.encode().hex(), "json": json.dumps(structure)}[encoding]
            sampled |= {"value": value, "format": "SignedData"}
        else:
            value_wh = energy_wh / 1000 if station.personality.kwh_labelled_wh else energy_wh
            sampled |= {"value": value_wh, "signedMeterValue": structure}
        return [{"timestamp": station.timestamp(), "sampledValue": [sampled]}]

    def _record(self, reason: str, energy_wh: int) -> str:
        from cryptography.hazmat.primitives.asymmetric import ec
        from cryptography.hazmat.primitives.hashes import SHA256

        connector, station = self._connector, self._connector.station
        token = connector.transaction.start.token if connector.transaction else ""
        self._records += 1
        time = f"{datetime.fromtimestamp(int(station.time.now()), UTC):%Y-%m-%dT%H:%M:%S},000+0000 S"
        reading = {
            "TM": time,
            "TX": reason,
            "RV": energy_wh / 1000,
            "RI": "1-b:1.8.0",
            "RU": "kWh",
            "EF": "",
            "ST": "G",
        }
        meter = {"GI": station.personality.vendor, "GS": station.id, "MS": f"{station.id}-{connector.id}"}
        user = {
            "IS": bool(token),
            "IL": "HEARSAY" if token else "NONE",
            "IT": "LOCAL" if token else "NONE",
            "ID": token,
        }
        payload = json.dumps({"FV": "1.0", "PG": f"T{self._records}", **meter, **user, "RD": [reading]})
        payload = payload.replace("|", "\\u007c")  # It separates the sections.
        signature = self._key.sign(payload.encode(), ec.ECDSA(SHA256(), deterministic_signing=True))
        return f'OCMF|{payload}|{{"SD":"{signature.hex().upper()}"}}'
