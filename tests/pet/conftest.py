import pytest

from testbed.pet import Scanner


@pytest.fixture(scope="session")
def scanner(tmp_path_factory):
    """Each analysis overwrites the files of the one before, so read them first."""
    return Scanner(tmp_path_factory.mktemp("scanner"))
