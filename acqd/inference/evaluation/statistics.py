"""Whether a sweep shows a trend, and whether two variants differ by more than their folds do."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from acqd.inference.evaluation.scores import Json


def trend(x: Sequence[float], y: Sequence[float]) -> Json | None:
    """A straight line through one score for each value of `x`. It takes three to test one."""
    if len(set(x)) < 3:
        return None
    if len(set(y)) == 1:
        return {"slope": 0.0, "intercept": y[0], "r2": 0.0, "p": 1.0}
    line = stats.linregress(x, y)
    return {
        "slope": float(line.slope),
        "intercept": float(line.intercept),
        "r2": float(line.rvalue**2),
        "p": float(line.pvalue),
    }


def paired(one: Sequence[float | None], other: Sequence[float | None]) -> Json | None:
    """Two-sided tests of the scores of two variants on the same folds.

    Folds share training data, so the plain t-test finds too much. `corrected_p` widens its
    variance by the ratio of test to training data, after Nadeau and Bengio.
    """
    pairs = [a - b for a, b in zip(one, other, strict=True) if a is not None and b is not None]
    if (count := len(pairs)) < 2:
        return None
    difference, variance = float(np.mean(pairs)), float(np.var(pairs, ddof=1))

    def t_test(widening: float) -> float:
        if not variance:
            return float(not difference)
        return float(2 * stats.t.sf(abs(difference) / np.sqrt(variance * widening), count - 1))

    return {
        "difference": difference,
        "t_test_p": t_test(1 / count),
        "corrected_p": t_test(1 / count + 1 / (count - 1)),
        "wilcoxon_p": float(stats.wilcoxon(pairs).pvalue) if any(pairs) else 1.0,
    }


def holm(p_values: Sequence[float]) -> list[float]:
    """Allows for having made so many tests."""
    order = np.argsort(p_values)
    raised = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return list(np.minimum(raised, 1)[np.argsort(order)].tolist())
