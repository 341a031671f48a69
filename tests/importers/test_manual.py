"""The examples in the pages on files, tariffs and devices."""

import re
from pathlib import Path

import pytest

from classcharge.importers.prices import read_prices
from classcharge.importers.pv import read_pv
from classcharge.importers.sessions import read_sessions
from classcharge.importers.site_file import load_site
from tests.support.files import saved


def examples(page, language):
    text = (Path(__file__).parents[2] / "docs" / page).read_text()
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("page", ["files.md", "tariffs.md", "devices.md", "first-site.md"])
def test_the_settings_are_accepted(tmp_path, monkeypatch, page):
    monkeypatch.setenv("ENTSOE_TOKEN", "a-token")
    premises = '[site]\ntimezone = "UTC"\ngrid_limit_kw = 50\n'
    texts = [text if "[site]" in text else premises + text for text in examples(page, "toml")]
    assert {load_site(saved(tmp_path, text)).premises.grid_limit_kw for text in texts} == {50}


def test_the_tables_need_no_option(tmp_path):
    prices, pv, sessions = examples("files.md", "csv")
    assert read_prices(saved(tmp_path, prices)).series.values.tolist() == [0.0815, 0.0702]
    assert read_pv(saved(tmp_path, pv)).series.values.tolist() == [41.5, 43]
    assert read_sessions(saved(tmp_path, sessions)).sessions[0].energy_kwh == 12.5
