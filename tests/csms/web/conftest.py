from contextlib import ExitStack

import pytest

from classcharge.csms.web.auth import passwords
from tests.support.web import Served, browser_page, chromium


@pytest.fixture
def serve(tmp_path, monkeypatch):
    monkeypatch.delenv("CLASSCHARGE_API_TOKEN", raising=False)
    monkeypatch.setattr(passwords, "_SCRYPT_LOG_N", 10)
    with ExitStack() as stack:
        yield lambda *arguments, **sections: stack.enter_context(Served(tmp_path / "data", *arguments, **sections))


@pytest.fixture
def site(serve):
    return serve()


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with browser_page(browser) as page:
        yield page
