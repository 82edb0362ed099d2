"""The bins in which each sample is fitted: its thin tails join their neighbours."""

import numpy as np

from bayeshom.assessments.ss3.settings import Compositions


def _ends(shares: np.ndarray, own: Compositions) -> tuple[int, int]:
    """The first and last bin that are left, of one sex in one sample."""
    first = 0
    last = len(shares) - 1
    if np.count_nonzero(shares) < 2:
        return first, last
    thin = -np.inf if own.tail_share is None else own.tail_share
    while first < last and shares[: first + 1].sum() <= thin:
        first += 1
    pooled_from = len(shares) - own.top_bins_pooled
    while first < last and (last >= pooled_from or shares[last:].sum() <= thin):
        last -= 1
    return first, last


def pooled_into(counts: np.ndarray, own: Compositions, is_sexed: bool) -> np.ndarray:
    """For each cell, the column of its row in which it is counted."""
    columns = np.arange(counts.shape[1])
    females, males = np.split(columns, [len(columns) // 2 if is_sexed else len(columns)])
    unsexed = males[: own.unsexed_bins]
    merged = columns.copy()
    merged[unsexed] = females[: len(unsexed)]

    targets = np.empty(counts.shape, int)
    for row, sample in enumerate(counts):
        shares = np.bincount(merged, sample / sample.sum(), len(columns))
        pooled = columns.copy()
        for sex in (sex for sex in (females, males[len(unsexed) :]) if len(sex)):
            first, last = _ends(shares[sex], own)
            pooled[sex] = np.clip(sex, sex[first], sex[last])
        targets[row] = pooled[merged]
    return targets


def as_fitted(
    counts: np.ndarray, targets: np.ndarray, added: float
) -> tuple[np.ndarray, np.ndarray]:
    """The pooled shares with a small one added to each, and the cells that pooling has emptied."""
    shares = np.zeros(counts.shape)
    rows, columns = np.indices(counts.shape)
    np.add.at(shares, (rows, targets), counts / counts.sum(axis=1, keepdims=True))
    is_dropped = targets != columns
    shares = (shares + added) * ~is_dropped
    return shares / shares.sum(axis=1, keepdims=True), is_dropped
