import random

import pytest

from tests.security import seeds
from tests.security.fuzzing import PARSERS, damaged_inside, is_read

CASES = {"site": 25, "logger": 8, "weather": 1, "expectation": 3}
"""For each seed, where 200 would take too long."""


@pytest.mark.parametrize("parser", PARSERS)
def test_damaged_input_is_read_or_refused_and_nothing_else(parser, tmp_path):
    chance, refused = random.Random(1), 0
    for name, content in getattr(seeds, parser)().items():
        path = tmp_path / name
        path.write_bytes(content)
        PARSERS[parser](path)
        for _ in range(CASES.get(parser, 200)):
            path.write_bytes(damaged_inside(content, chance))
            refused += not is_read(parser, path)
    assert refused
