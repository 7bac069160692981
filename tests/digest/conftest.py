import pytest

from bayestre import Digest
from bayestre.digest import groups, reduction


@pytest.fixture
def small_batches(monkeypatch):
    """Let a few hundred thousand samples go through every stage that billions would."""
    monkeypatch.setattr(reduction, "BATCH", 1 << 16)
    monkeypatch.setattr(reduction, "MOST_RAW", 1 << 12)
    monkeypatch.setattr(groups, "_FEWEST", 1 << 15)


@pytest.fixture
def digest_of():
    def digest_of(values, weights=None):
        digest = Digest()
        digest.update(values, weights)
        return digest

    return digest_of
