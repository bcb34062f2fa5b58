import pytest
from proofs.pair import take_symbols


@pytest.fixture
def symbolic(monkeypatch):
    take_symbols(monkeypatch)
