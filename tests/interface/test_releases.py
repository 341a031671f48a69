"""A program that was written against a release works with every later one.

The files under releases/ are never edited. If this fails, bring back what it names.
"""

import pytest

from tests.interface import declared
from tests.interface.compatibility import RELEASES, breaks, read
from tests.interface.served import served


def breaks_since_any_release(part, current):
    files = sorted(RELEASES.glob(f"*/{part}.txt"))
    assert files
    return [f"{file.parent.name} {part}: {line}" for file in files for line in breaks(read(file), current)]


@pytest.mark.parametrize("part", declared.PARTS)
def test_the_package_offers_what_was_released(part):
    found = breaks_since_any_release(part, getattr(declared, part)())
    assert not found, "\n".join(found)


def test_a_running_site_offers_what_was_released(tmp_path):
    found = [line for part, current in served(tmp_path).items() for line in breaks_since_any_release(part, current)]
    assert not found, "\n".join(found)


def test_a_command_that_is_taken_out_is_missed():
    app = declared.application()
    del app.registered_groups[0]
    assert any(line.endswith(": is gone") for line in breaks_since_any_release("commands", declared.commands(app)))


def test_a_public_method_that_needs_one_more_argument_is_noticed(monkeypatch):
    monkeypatch.setattr("classcharge.testing.Fleet.unplug", lambda self, charger_id, connector_id=1, *, why: None)
    found = breaks_since_any_release("python", declared.python())
    assert "0.1.0 python: classcharge.testing.Fleet.unplug ().why: is new, and required" in found
