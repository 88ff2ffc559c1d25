"""A program that was written against a release keeps working. The interface may only grow."""

from pathlib import Path

import pytest

from tests.interface import describe

RELEASED = set(Path(__file__).with_name("released.txt").read_text().splitlines())


@pytest.fixture(scope="module")
def facts():
    return describe.facts()


def test_nothing_is_lost(facts):
    lost = sorted(fact for fact in RELEASED - facts if " requires " not in fact)
    assert not lost, "No longer true:\n" + "\n".join(lost)


def test_nothing_more_is_required(facts):
    demands = [fact for fact in facts - RELEASED if " requires " in fact]
    assert not [fact for fact in demands if fact.partition(" requires ")[0] + " exists" in RELEASED]
