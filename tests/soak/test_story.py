import random

import pytest

from tests.soak import story


@pytest.mark.parametrize("seed", range(20))
def test_a_story_is_cut_down_to_the_steps_that_fail_together(seed):
    rng = random.Random(seed)
    steps = list(range(rng.randint(3, 40)))
    culprits = sorted(rng.sample(steps, rng.randint(1, 3)))

    assert story.shortest(steps, lambda fewer: {*culprits} <= {*fewer}) == culprits
