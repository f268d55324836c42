"""The present code opens each release's files, and gives the answers that the release gave.

Each folder here was made by record.py. Version 0.1.0 is commit 69e5ecd, and 0.2.0 is 6803797. An
answer may have gained fields since, but every field that it had must still be there, with the same
value.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.releases.record import open_lab, wait_until_up

RELEASES = sorted(each.parent for each in Path(__file__).parent.glob("*/answers.jsonl"))

# These keep their type, but not their value: what was measured, the switches' own words, the
# wording of a cause, and lists that tell how the controller does its work.
FREE = {"packets", "bytes", "description", "detail", "reason", "conflict", "flows", "history"}
# The recording was made before every link had been measured.
LATER = {"measured_mtu"}


def differences(released, present, where, *, exact=True):
    if isinstance(released, dict) and isinstance(present, dict):
        for key, value in released.items():
            if key not in present:
                yield f"{where}.{key} is gone"
            elif value is not None or key not in LATER:
                is_exact = exact and key not in FREE
                yield from differences(value, present[key], f"{where}.{key}", exact=is_exact)
    elif isinstance(released, list) and isinstance(present, list):
        if len(released) != len(present) and (exact or not present):
            yield f"{where} had {len(released)} items, and has {len(present)}"
        for index, pair in enumerate(zip(released, present, strict=False)):
            yield from differences(*pair, f"{where}[{index}]", exact=exact)
    elif released != present and (exact or type(released) is not type(present)):
        yield f"{where} was {released!r}, and is {present!r}"


@pytest.mark.lab
@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_releases_state_opens_and_its_requests_get_the_same_answers(release, tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.executescript((release / "state.sql").read_text(encoding="utf-8"))
    found = []

    with open_lab(release, tmp_path / "state.db") as lab:
        wait_until_up(lab)
        for line in (release / "answers.jsonl").read_text(encoding="utf-8").splitlines():
            method, route, body, *released = json.loads(line)
            present = list(lab.controller.request(method, route, body))
            found += differences(released, present, f"{method} {route}: ")

    assert found == []


def test_the_comparison_sees_what_would_break_a_client():
    released = {"a": [1, 2], "b": 1, "c": 1, "reason": "why", "bytes": 1}
    present = {"a": [1], "b": 2, "new": 0, "reason": None, "bytes": 2}

    assert list(differences(released, present, "")) == [
        ".a had 2 items, and has 1",
        ".b was 1, and is 2",
        ".c is gone",
        ".reason was 'why', and is None",
    ]
