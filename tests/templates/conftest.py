import pytest

from testbed.phantom import write_standard


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    monkeypatch.setenv("EACSUITE_DATA", str(tmp_path / "seeds"))
    return tmp_path / "templateflow"


@pytest.fixture
def standard(home):
    return write_standard(home)
