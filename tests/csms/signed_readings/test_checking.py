"""Keys, signatures and signed energy, and the command that checks a file."""

import base64
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from typer.testing import CliRunner

from classcharge.cli.main import build_app
from classcharge.config.premises import Charger
from classcharge.config.problems import validated
from classcharge.csms.contract.events import SignedValue
from classcharge.csms.ocpp.signed_values import take_signed
from classcharge.csms.signed_readings.energy import differs_from_signed
from classcharge.csms.signed_readings.files import read_signed_file
from classcharge.csms.signed_readings.key_history import EnteredKey
from classcharge.csms.signed_readings.signatures import as_der
from classcharge.csms.signed_readings.verdicts import check_reading
from classcharge.errors import InputError
from tests.support.signing import Meter, sampled, tampered

SAMPLES = Path(os.environ.get("CLASSCHARGE_OCMF_SAMPLES") or Path(__file__).parents[4] / "shared/data/ocmf")
CURVES = {
    "secp192r1": ec.SECP192R1,
    "secp256k1": ec.SECP256K1,
    "secp256r1": ec.SECP256R1,
    "secp384r1": ec.SECP384R1,
    "brainpool256r1": ec.BrainpoolP256R1,
    "brainpoolP384r1": ec.BrainpoolP384R1,
}


def setting(key, **others):
    return validated(Charger, {"id": "A", "meter_key": key, **others}).meter_key


def received(record):
    return next(take_signed([{"sampledValue": [sampled("2.0.1", record)]}], None, 0))


def verdict(record, key=None):
    return check_reading(received(record), [EnteredKey(setting(key))] if key else []).verdict


def command(*arguments):
    result = CliRunner().invoke(build_app("check-readings"), ["check-readings", "--json", *map(str, arguments)])
    return result.exit_code, [each["verdict"] for each in json.loads(result.stdout)["readings"]]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("test_ocmf_keba_kcp30.xml", ["valid"]),
        ("test_ocmf_ebee_01.xml", ["valid", "valid"]),
        ("brainpoolP256r1.xml", ["valid", "valid"]),
        ("test_ocmf_keba_kcp30_fail.xml", ["invalid"]),
    ],
)
def test_the_public_samples(name, expected):
    """They are in `src/test/resources/xml` of github.com/SAFE-eV/transparenzsoftware."""
    if not (SAMPLES / name).exists():
        pytest.skip(f"{name} is not in {SAMPLES}")
    readings = read_signed_file(SAMPLES / name)
    assert [verdict(each.data, each.public_key) for each in readings] == expected
    assert command(SAMPLES / name, "--key", readings[0].public_key) == (int("invalid" in expected), expected)


@pytest.mark.parametrize("curve", CURVES)
def test_every_curve_with_its_key_in_every_form(curve):
    meter = Meter(curve=CURVES[curve], SA=f"ECDSA-{curve}-SHA256")
    public, record = meter.private.public_key(), meter.sign(("B", 1))
    point = public.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    pem = public.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    texts = [meter.key, f"0x{meter.key.lower()}", meter.der.hex(" ", 2), meter.der.hex(":"), point.hex()]
    texts += [point[1:].hex(), pem.decode(), pem.decode().replace("\n", " "), f"oca:base16:asn1:{meter.key}"]
    texts += [base64.b64encode(each).decode() for each in (meter.der, point, pem, meter.key.encode())]
    for text in texts:
        assert (verdict(record, text), verdict(tampered(record), text)) == ("valid", "invalid"), text
        assert as_der(setting(text)) == meter.key


def test_other_forms_of_a_record():
    meter = Meter()
    payload = meter.payload(("B", 1), text=b"a|b")
    der = meter.private.sign(payload, ec.ECDSA(SHA256()))
    bare = b"".join(number.to_bytes(32) for number in utils.decode_dss_signature(der))
    for signature in {"SE": "base64", "SD": base64.b64encode(der).decode()}, {"SD": bare.hex()}:
        assert verdict(b"OCMF|%b|%b\n" % (payload, json.dumps(signature).encode()), meter.key) == "valid"
    assert verdict(meter.sign(("B", 1)) + b"|" + meter.key.encode()) == "key_unconfirmed"
    assert verdict(Meter(2, SA="ECDSA-secp192k1-SHA256").sign(("B", 1)), meter.key) == "unsupported"
    assert verdict(Meter(SA="ECDSA-secp192k1-SHA256").sign(("B", 1)) + b"|" + meter.key.encode()) == "key_unconfirmed"


def test_a_mistyped_key_is_named_and_accuses_no_reading():
    meter = Meter()
    checked = check_reading(received(meter.sign(("B", 1))), [EnteredKey(meter.key[:-4] + "0000")])
    assert (checked.verdict, "mistyped" in checked.detail) == ("no_key", True)


def test_the_setting_takes_lists_and_refuses_what_is_no_key():
    key = Meter().key
    assert (setting(f"{key}, ", connectors=2), setting(""), setting([key])) == ((key, ""), None, (key,))
    for wrong in key[:-2], key + "0", "hello", "ü", "A" * 10_000, 5, [5], [key, key]:
        with pytest.raises(InputError, match="meter_key"):
            setting(wrong)


def test_no_damage_to_a_record_raises_or_passes():
    rng, meter = random.Random(1), Meter()
    record = meter.sign(("B", 1), ("E", 2))
    for _ in range(1000):
        at, part = rng.randrange(5, record.rindex(b"|")), rng.choice([b"|", b"[" * 900, b'"', b"1e999", b"\xff", b"}"])
        damaged = record[:at] + part + record[at + rng.choice([0, 1, 30]) :]
        assert (verdict(damaged, meter.key) == "valid") == (damaged == record)
        differs_from_signed(1, [received(damaged)])


@pytest.mark.parametrize(
    ("readings", "differs"),
    [
        ([("B", 10), ("L", 12.02)], False),
        ([("B", 10), ("P", 12.03)], True),
        ([("E", 50)], False),
        ([("B", 10), {"TX": "C", "RV": 11}, {"TX": "E", "RV": "15"}], True),
        ([("B", 10), {"TX": "E", "RV": 12000, "RU": "Wh"}], False),
        ([("B", 10), {"TX": "E", "RV": 12, "ST": "M"}], True),
        ([("B", 10), {"TX": "E", "RV": 12, "EF": "E"}], True),
        ([("B", 10), ("E", 12.1), {"TX": "B", "RV": 0, "RI": "01-00:B3.08.00*FF"}, {"TX": "E", "RV": 2}], False),
        ([("B", 10), ("E", 15), {"TX": "B", "RV": 0, "RI": "1-b:2.8.0"}, {"TX": "E", "RV": 2}], True),
    ],
)
def test_signed_energy_against_two_booked_kwh(readings, differs):
    assert differs_from_signed(2, [received(Meter().sign(*readings))]) == differs


def test_the_command_reads_records_as_text(tmp_path):
    meter, path = Meter(), tmp_path / "readings.txt"
    path.write_bytes(b"\xef\xbb\xbf%b\r\n\r\n%b\r\n" % (meter.sign(("B", 1)), meter.sign(("E", 1), text=b"\xfc")))
    assert command(path, "--key", Meter(2).key, "--key", meter.key) == (0, ["valid", "valid"])
    assert (command(path, "--key", Meter(2).key), command(path)) == ((1, ["invalid"] * 2), (1, ["no_key"] * 2))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no signed reading"),
        ("<values><value>", "line 1"),
        ('<!DOCTYPE v [<!ENTITY a "b">]><values>&a;</values>', "not readable as XML"),
        ("<values><value/></values>", "value 1: signedData is missing"),
        ('<values><value><signedData encoding="hex">x</signedData></value></values>', "is not hex"),
        ("<v><value><signedData>OCMF|{}|{}</signedData><publicKey>12</publicKey></value></v>", "whole public key"),
        pytest.param("OCMF|\n" * 100_001, "more than 100,000", id="many"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, cause):
    (path := tmp_path / "bad.xml").write_text(content)
    with pytest.raises(InputError, match=f"bad.xml.*{cause}"):
        read_signed_file(path)


def test_any_bytes_survive_as_a_value():
    assert SignedValue.of_ocmf(bytes(range(256)), at=0).data == bytes(range(256))


def test_the_library_is_not_imported_until_a_reading_is_checked():
    modules = "classcharge.csms.web.api.signed_readings, classcharge.csms.transactions.signed_booking"
    code = f"import sys, {modules}; print('cryptography.hazmat.primitives.asymmetric.ec' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
