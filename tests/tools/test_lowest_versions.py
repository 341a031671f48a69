from pathlib import Path

import pytest

from tools.lowest_versions import pin, pins


@pytest.mark.parametrize("requirement", ["redis>=5.2", "redis>=5.2,<7", "redis[hiredis] >= 5.2", "redis~=5.2"])
def test_a_requirement_is_pinned_to_its_floor(requirement):
    assert pin(requirement) == "redis==5.2"


@pytest.mark.parametrize("requirement", ["redis", "redis<7"])
def test_a_requirement_without_a_floor_is_refused(requirement):
    with pytest.raises(SystemExit, match="needs a lowest version"):
        pin(requirement)


def test_what_users_install_is_pinned_and_the_test_tools_are_not():
    names = {line.partition("==")[0] for line in pins(Path(__file__).parents[2] / "pyproject.toml")}
    assert {"ocpp", "distributed"} <= names
    assert "pytest" not in names
