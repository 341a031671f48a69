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
    assert await person.do("power-cycle")
    assert "Cut the charger's power" in said[0]
    assert await person.read_current() == 7.9
    assert len(said) == 5
    assert await person.read_current(optional=True) is None
    assert not await person.do("plug-in"), "the input has ended"
    assert await person.read_current() is None


async def test_a_hook_is_told_its_task(tmp_path):
    assert await hook(f"open({str(tmp_path / 'task')!r}, 'w').write(task)").do("plug-in")
    assert (tmp_path / "task").read_text() == "plug-in"
    assert await hook("print(15.5 if task == 'read-current' else 0)").read_current() == 15.5
    assert await hook("pass").read_current(optional=True) is None


async def test_a_hook_that_fails_gives_no_verdict():
    with pytest.raises(NoVerdictError, match="ended power-cycle with status 3"):
        await hook("sys.exit(3)").do("power-cycle")
    with pytest.raises(NoVerdictError, match="printed 'nan"):
        await hook("print('nan')").read_current()
