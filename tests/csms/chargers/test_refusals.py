from classcharge.csms.chargers.refusals import MAX_REFUSALS, RefusalList
from classcharge.csms.contract.events import Refused


def refused(charger_id, address):
    return Refused(charger_id=charger_id, received_at=0, cause="unknown", detail="no such id", address=address)


def test_a_flood_from_one_address_is_bounded_and_pushes_out_no_other():
    refusals = RefusalList()
    for _ in range(2):
        refusals.add(refused("REAL", "192.0.2.1"))
    for number in range(3 * MAX_REFUSALS):
        refusals.add(refused(str(number), "192.0.2.2"))
    latest, *_, oldest = records = refusals.standing({})
    assert (len(records), latest.id) == (MAX_REFUSALS, str(3 * MAX_REFUSALS - 1))
    assert (oldest.id, oldest.attempts) == ("REAL", 2)
