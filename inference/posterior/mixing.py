"""R-hat and effective sample size, by Vehtari et al. (2021), for many series at once.

ArviZ has the same figures, and the tests hold these to them. It takes 0.5 s to import, a tenth of a run.
Series are shaped (variable, chain, draw).
"""

import numpy as np
from scipy import fft, special


def r_hat_and_sizes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each variable: R-hat, and the effective sizes of the bulk and of the worse 5% tail."""
    half = x.shape[2] // 2
    halves = np.concatenate([x[..., :half], x[..., -half:]], axis=1)
    scores = _normal_scores(halves)
    folded = _normal_scores(abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    tails = [_size(1.0 * (halves <= end)) for end in np.quantile(x, (0.05, 0.95), axis=(1, 2), keepdims=True)]
    return np.fmax(_r_hat(scores), _r_hat(folded)), _size(scores), np.fmin(*tails)


def _normal_scores(x: np.ndarray) -> np.ndarray:
    """Ties share their mean rank. On many series, this takes a quarter of the time of ``rankdata``."""
    n = x[0].size
    by_half_rank = special.ndtri((np.arange(2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4))
    scores = np.empty((len(x), n))
    for values, own in zip(x.reshape(-1, n), scores, strict=True):
        order = values.argsort()
        edges = np.flatnonzero(np.r_[True, np.diff(values[order]) > 0, True])
        own[order] = by_half_rank[edges[:-1] + 1 + edges[1:]].repeat(np.diff(edges))
    return scores.reshape(x.shape)


def _variances(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the chains, and over all of them."""
    within = x.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / x.shape[2]) + x.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(x: np.ndarray) -> np.ndarray:
    within, overall = _variances(x)
    return np.sqrt(overall / within)


def _size(x: np.ndarray) -> np.ndarray:
    """Correlations are summed in pairs of lags while those stay positive and falling: Geyer's rule."""
    _, chains, n = x.shape
    within, overall = (each[:, None] for each in _variances(x))
    power = abs(fft.rfft(x - x.mean(axis=2, keepdims=True), 2 * n)) ** 2
    correlation = 1 - (within - fft.irfft(power.mean(axis=1))[:, : (n - 1) // 2 * 2] / n) / overall
    correlation[:, 0] = 1
    even, odd = correlation[:, ::2], correlation[:, 1::2]
    counted = np.logical_and.accumulate(even + odd > 0, axis=1)
    counted[:, -1] = False
    following = even[np.arange(len(x)), counted.sum(axis=1)].clip(0)
    time = 2 * (np.minimum.accumulate(even + odd, axis=1) * counted).sum(axis=1) + following - 1
    return chains * n / np.where(overall[:, 0] > 0, np.maximum(time, 1 / np.log10(chains * n)), 1)
