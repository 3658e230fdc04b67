"""A program written against a release keeps working: the surface may only grow."""

import json

from contract.surface import PINNED, breaks, surface


def test_nothing_public_is_lost_or_changed_and_all_of_it_is_pinned():
    pinned, current = json.loads(PINNED.read_text()), surface()
    assert breaks(pinned, current) == []
    assert current == pinned, "to pin the additions, run tests/contract/surface.py"


def test_the_comparison_sees_each_kind_of_break():
    before = {"f": {"x": "0", "y": "1 = 2", "z": "keyword = 3"}}
    after = {"f": {"x": "0", "y": "1 = 5", "w": "keyword", "v": "keyword = 0"}}
    assert breaks(before, after) == [
        "/f/z is gone",
        "/f/y was 1 = 2 and is 1 = 5",
        "/f/w is new and required",
    ]
