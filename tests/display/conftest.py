import pytest

from mlmc_lab.display import _live, explorer, figures, source


@pytest.fixture
def shown(monkeypatch):
    """The list of everything that the display layer hands to the notebook."""
    items = []
    monkeypatch.delenv("MLMC_LAB_STATIC", raising=False)
    for module in (_live, explorer, figures, source):
        monkeypatch.setattr(module, "display", lambda item, **_: items.append(item))
    return items
