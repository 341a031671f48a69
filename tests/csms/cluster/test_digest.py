"""Which differences between site files count."""

import pytest

from classcharge.config import Site
from classcharge.csms.cluster.leader_lock import limits_digest

PREMISES = {"timezone": "UTC", "grid_limit_kw": 100}
FIRST, SECOND = {"id": "A", "circuit": "row", "password": "one-password-for-tests"}, {"id": "B"}
USUAL = {"site": PREMISES, "circuits": [{"id": "row", "limit_a": 63}], "chargers": [FIRST, SECOND]}


def agrees(changes):
    return limits_digest(Site.model_validate(USUAL | changes)) == limits_digest(Site.model_validate(USUAL))


@pytest.mark.parametrize(
    "changes",
    [
        {"site": PREMISES | {"grid_limit_kw": 101}},
        {"site": PREMISES | {"fallback_current_a": 6}},
        {"circuits": [{"id": "row", "limit_a": 80}]},
        {"chargers": [FIRST]},
        {"chargers": [FIRST, SECOND | {"rotation": "L2L3L1"}]},
        {"chargers": [FIRST, SECOND | {"dialect": {"expires": False}}]},
        {"safety": {"pv_share": 0.123}},
    ],
)
def test_what_bears_on_a_breaker_counts(changes):
    assert not agrees(changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"chargers": [SECOND, FIRST]},
        {"chargers": [FIRST | {"password": "another-password-for-tests"}, SECOND | {"password_hash": "x"}]},
        {"chargers": [FIRST, SECOND | {"max_current_a": 32.0}]},
        {"site": PREMISES | {"grid_limit_kw": 100.0, "voltage_v": 230, "name": "Depot"}},
        {"ocpp": {"listen": "127.0.0.1:9001"}},
    ],
)
def test_order_spelling_secrets_and_addresses_do_not(changes):
    assert agrees(changes)
