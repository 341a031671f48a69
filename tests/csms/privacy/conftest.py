import pytest

from tests.support.passed_on import PassingHub


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.delenv("CLASSCHARGE_API_TOKEN", raising=False)
    return tmp_path / "data"


@pytest.fixture
def hub(data):
    """`Hub.start` starts it without a backend."""
    return PassingHub(data)
