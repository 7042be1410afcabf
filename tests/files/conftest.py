import pytest


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def vendors(reference_data):
    """The folder of files as microscopes wrote them."""
    return reference_data / "vendors"
