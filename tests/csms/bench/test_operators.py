import io
import sys

import pytest

from classcharge.clock import Clock
from classcharge.csms.bench.operators import Hook, Person
from classcharge.csms.bench.options import NoVerdictError


def hook(code):
    return Hook([sys.executable, "-c", f"import sys; task = sys.argv[1]; {code}"], Clock())


async def test_a_person_is_asked_until_the_answer_is_a_current(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\nabout ten\n-3\n1e999\n7,9 A\n\n"))
    said = []
    person = Person(said.append, Clock())
    assert await person.do("power-cycle", 1)
    assert "Cut the charger's power" in said[0]
    assert await person.read_current(1) == 7.9
    assert len(said) == 5
    assert await person.read_current(1, optional=True) is None
    assert not await person.do("plug-in", 1), "the input has ended"
    assert await person.read_current(1) is None


async def test_a_hook_is_told_its_task(tmp_path):
    assert await hook(f"open({str(tmp_path / 'task')!r}, 'w').write(task)").do("plug-in", 1)
    assert (tmp_path / "task").read_text() == "plug-in"
    assert await hook("print(15.5 if task == 'read-current' else 0)").read_current(1) == 15.5
    assert await hook("pass").read_current(1, optional=True) is None


async def test_the_operator_is_told_the_connector_and_a_users_own_words(monkeypatch):
    assert await hook("import os; print(os.environ['CLASSCHARGE_CONNECTOR'])").read_current(2) == 2
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n\n"))
    said = []
    person = Person(said.append, Clock())
    assert await person.do("unplug", 2) and await person.do("Press {the} test button", 2)
    assert "from connector 2." in said[0] and said[1] == ">>> Press {the} test button. Then press Enter."


async def test_a_hook_that_fails_gives_no_verdict():
    with pytest.raises(NoVerdictError, match="ended power-cycle with status 3"):
        await hook("sys.exit(3)").do("power-cycle", 1)
    with pytest.raises(NoVerdictError, match="printed 'nan"):
        await hook("print('nan')").read_current(1)
