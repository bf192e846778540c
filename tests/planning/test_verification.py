import jax
import numpy as np
from scipy import stats

from crejax._planning.evaluators import evaluator_of
from crejax._planning.verification import Verification


def test_intervals_hold_the_true_share_and_shift_about_95_times_in_100():
    evaluator = evaluator_of(
        lambda x: np.asarray(x) @ [3, 2, 0], dict.fromkeys("abc", stats.norm())
    )
    truths = {"cre_left": np.hypot(1.5, 2) / np.hypot(3, 2), "mean_shift": 0.5 * 3}
    held = dict.fromkeys(truths, 0)
    for seed in range(60):
        fresh = Verification(evaluator, 2048, jax.random.key(seed), 1.0)
        [change] = fresh.compare(lambda _, u, x: 1 + [0.5, 1, 1] * (x - 1)).changes
        for name, truth in truths.items():
            held[name] += change[name]["low"] <= truth <= change[name]["high"]
        assert change["cre_left"]["high"] - change["cre_left"]["low"] < 0.04
    assert min(held.values()) >= 51
