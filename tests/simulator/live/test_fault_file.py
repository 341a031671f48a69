import re
from pathlib import Path

import pytest

from classcharge.errors import InputError
from classcharge.simulator.live.charger.personality import personalities
from classcharge.simulator.live.faults import FAULT_KINDS, Fault, read_faults
from tests.support.mock_csms import make_site

PAGE = (Path(__file__).parents[3] / "docs" / "simulator.md").read_text(encoding="utf-8")
SITE = make_site(charger={"id": "CP001"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_example_in_the_docs_is_read(tmp_path, encoding):
    path = tmp_path / "faults.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1], encoding=encoding, newline="\r\n")
    assert read_faults(path, SITE, 1000) == [Fault(1600, "reboot", "CP001", 45), Fault(2800, "meter_outage")]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ('after_s = 1, kind = "rebot"', r"faults\[1\]\.kind"),
        ('after = 1, kind = "reboot"', r"faults\[1\]\.after.*after_s"),
        ('after_s = -1, kind = "reboot"', r"faults\[1\]\.after_s"),
        ('after_s = 1, kind = "reboot", charger = "CP9"', r"faults\[1\]\.charger: 'CP9'"),
        ('after_s = 1, kind = "pv_loss", charger = "CP001"', "strikes the site"),
        ('after_s = 1, kind = "reboot", value = 3', "take a value"),
        ("after_s = ", "line 1"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, entry, cause):
    path = tmp_path / "faults.toml"
    path.write_text(f"faults = [{{ {entry} }}]")
    with pytest.raises(InputError, match=rf"faults\.toml.*{cause}"):
        read_faults(path, SITE, 0)


def test_the_docs_list_every_fault_and_personality():
    assert [name for name in (*FAULT_KINDS, *personalities()) if f"`{name}`" not in PAGE] == []
