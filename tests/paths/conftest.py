import pytest

from pwe3app.paths.search import best_run, saturation
from pwe3app.paths.several import ranking


@pytest.fixture(params=["as shipped", "grammar", "closure, then grammar without exact frames"])
def any_search(request, monkeypatch):
    """Small networks never get past the first search, so also hand them straight to the last."""
    if request.param != "as shipped":
        monkeypatch.setattr(best_run, "_MEETING_STEPS_PER_STATE", -1)
        monkeypatch.setattr(ranking, "_STEPS_A_TURN", -1)
        monkeypatch.setattr(ranking, "_STEPS_PER_STATE", -1)
    if request.param == "closure, then grammar without exact frames":
        monkeypatch.setattr(best_run, "_STEPS_BEFORE_CLOSURE", -1)
        monkeypatch.setattr(saturation, "_EXACT_FRAMES", 0)
