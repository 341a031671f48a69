"""A meter for tests that signs whatever it is told to, and the messages that carry its records."""

import base64
import itertools
import json

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

CARD = "04A1B2C3D4"
ENCODINGS = [("1.6", "text"), ("1.6", "hex"), ("1.6", "json"), ("2.0.1", "json")]
_AWKWARD = "<a> & ü]]>".encode()


class Meter:
    def __init__(self, number=1, curve=ec.SECP256R1, **signature):
        self.private = ec.derive_private_key(1000 + number, curve())
        self.der = self.private.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        self.key, self.serial = self.der.hex().upper(), f"M{number}"
        self._signature, self._pages = signature, itertools.count(1)

    def payload(self, *readings, text=b""):
        """Each reading is a reason and kWh, or its fields. The spacing and the numbers survive no JSON library."""
        usual = {"TM": "2030-03-17T17:46:40,000+0000 S", "RI": "1-b:1.8.0", "RU": "kWh", "ST": "G"}
        listed = [each if isinstance(each, dict) else usual | {"TX": each[0], "RV": each[1]} for each in readings]
        head = f'{{"FV" : "1.0","PG":"T{next(self._pages)}","MS":"{self.serial}","ID":"{CARD}","UV":1.50,'
        return head.encode() + b'"TT":"%b",\r\n\t"RD":%b}' % (text, json.dumps(listed).encode())

    def sign(self, *readings, text=_AWKWARD):
        payload = self.payload(*readings, text=text)
        signature = self._signature | {"SD": self.private.sign(payload, ec.ECDSA(SHA256())).hex()}
        return b"OCMF|%b|%b" % (payload, json.dumps(signature).encode())


def tampered(record):
    return record.replace(b"1.50", b"1.5")


def sampled(version, record, encoding="json", *, key="", wh=None, **fields):
    structure = {"signedMeterData": base64.b64encode(record).decode(), "signingMethod": "", "encodingMethod": "OCMF"}
    structure["publicKey"] = key and base64.b64encode(f"oca:base16:asn1:{key}".encode()).decode()
    if version != "1.6":
        number = {"value": 230, "measurand": "Voltage"} if wh is None else {"value": wh}
        return {**number, "signedMeterValue": structure, **fields}
    value = record.decode() if encoding == "text" else record.hex() if encoding == "hex" else json.dumps(structure)
    return {"value": value, "format": "SignedData", **fields}


async def send(box, *values, stop_wh=None, at=None):
    """Each sampled value in a meter value of its own, inside the box's transaction or with its stop."""
    time = box._time(at)
    meter_values = [{"timestamp": time, "sampledValue": [each]} for each in values]
    if box.version != "1.6":
        if stop_wh is not None:
            meter_values.append({"timestamp": time, "sampledValue": [{"value": stop_wh, "context": "Transaction.End"}]})
        return await box.event("Updated" if stop_wh is None else "Ended", 0, at, meterValue=meter_values)
    if stop_wh is None:
        fields = {"connectorId": box.connector, "meterValue": meter_values}
        return await box._call("MeterValues", {"transactionId": box.transaction, **fields})
    fields = {"meterStop": stop_wh, "timestamp": time, "transactionData": meter_values}
    return await box._call("StopTransaction", {"transactionId": box.transaction, **fields})
