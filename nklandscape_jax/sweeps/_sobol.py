"""Sobol indices of a mean over runs, with intervals for both sources of their error.

The rows are Saltelli's: each sample has two points A and B, and for each parameter the point A with
that parameter taken from B. The estimators are those of Saltelli et al. (2010), as in SALib. Each
is a ratio of two means over the samples, and their number gives one error.

The other error is from the runs. All rows share their random numbers, so an unusual problem moves
every row at once, and more samples do not average that away. The jackknife measures it, by leaving
out some runs from all rows together.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri, stdtrit

_MOST_GROUPS = 40  # of runs, which the jackknife leaves out in turn

Means = Float[np.ndarray, "samples rows"]  # A, then those with one parameter changed, then B
Indices = Float[np.ndarray, " indices"]  # first order, total, and then any pairs, row by row


class Estimate(NamedTuple):
    """Some indices, and the half-widths of their 95% intervals.

    Attributes:
        value: The indices.
        conf: The half-widths.
        conf_samples: What they would be if the runs had no noise.
        conf_runs: What they would be with endless samples. NaN if there is only one run.
    """

    value: Indices
    conf: Indices
    conf_samples: Indices
    conf_runs: Indices


def estimate(outputs: Float[np.ndarray, "samples rows runs"], n_parameters: int) -> Estimate:
    """Estimate the indices of the mean output. Pairs are included if there are rows for them."""
    means = outputs.mean(axis=2)
    shares, squares = _terms(means, n_parameters)
    variance = squares.mean()
    numerators = shares.mean(axis=0)
    index = _ratio(numerators, variance)
    widest = np.maximum(np.abs(index), np.abs(1 - index))  # an interval that holds all from 0 to 1
    if variance == 0:  # a rare outcome, seen only in rows that do not count towards the variance
        return Estimate(index, widest, widest, widest)

    # To first order, the error of a ratio of means is the mean of these over the denominator.
    residuals = shares - index * squares[:, None]
    from_samples = ndtri(0.975) * residuals.std(axis=0, ddof=1) / np.sqrt(len(means)) / variance
    from_samples = np.hypot(from_samples, _unseen(means, n_parameters))
    bias, from_runs = _jackknife(outputs, n_parameters, numerators, variance)
    conf = np.hypot(from_samples, np.nan_to_num(from_runs)) + np.nan_to_num(bias)
    parts = conf, from_samples, from_runs + bias
    return Estimate(index, *(np.minimum(part, widest) for part in parts))


def _terms(
    means: Means, n_parameters: int
) -> tuple[Float[np.ndarray, "samples indices"], Float[np.ndarray, " samples"]]:
    """Give what each sample adds to the numerator of each index, and to the variance."""
    centred = means - means.mean()
    a = centred[:, :1]
    b = centred[:, -1:]
    a_changed = centred[:, 1 : 1 + n_parameters]
    b_changed = centred[:, 1 + n_parameters : -1]

    first_order = b * (a_changed - a)
    shares = [first_order, (a - a_changed) ** 2 / 2]
    if b_changed.size:
        i, j = np.triu_indices(n_parameters, 1)
        both = b_changed[:, i] * a_changed[:, j] - a * b
        shares.append(both - first_order[:, i] - first_order[:, j])
    ends = means[:, [0, -1]]
    squares = ((ends - ends.mean()) ** 2).mean(axis=1) if np.ptp(ends) else np.zeros(len(ends))
    return np.hstack(shares), squares


def _ratio(shares: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """Divide, and give 0 where there is no variance."""
    return shares / np.where(variance > 0, variance, np.inf)


def _unseen(means: Means, n_parameters: int) -> Indices:
    """Allow for an effect that the samples have missed, where most of them show none at all.

    What S samples have not shown may still happen in a share 3 / S of them. It is taken to be as
    large as the deviations that make up the variance, whose square is the kurtosis times that.
    """
    squares = (means - means.mean()) ** 2
    kurtosis = (squares**2).mean() / squares.mean() ** 2
    unchanged = (means[:, 1 : 1 + n_parameters] == means[:, :1]).mean(axis=0)
    total = unchanged * 3 / len(means) * kurtosis / 2
    allowances = [total, total]
    if means.shape[1] > n_parameters + 2:
        i, j = np.triu_indices(n_parameters, 1)
        allowances.append(np.maximum(total[i], total[j]))
    return np.concatenate(allowances)


def _jackknife(
    outputs: Float[np.ndarray, "samples rows runs"],
    n_parameters: int,
    shares: Indices,
    variance: float,
) -> tuple[Indices, Indices]:
    """Give the size of the bias that noisy runs leave in each index, and a 95% margin about it.

    The indices from all the runs are `shares` over `variance`.
    """
    runs = outputs.shape[2]
    if runs == 1:
        return np.full_like(shares, np.nan), np.full_like(shares, np.nan)

    totals = outputs.sum(axis=2)
    groups = np.array_split(outputs, min(runs, _MOST_GROUPS), axis=2)
    other_shares = np.empty((len(groups), len(shares)))
    other_variances = np.empty((len(groups), 1))
    for k, group in enumerate(groups):
        without = (totals - group.sum(axis=2)) / (runs - group.shape[2])
        terms, squares = _terms(without, n_parameters)
        other_shares[k] = terms.mean(axis=0)
        other_variances[k] = squares.mean()

    # Noise adds a term in 1 / runs to every mean square, which this extrapolation takes out.
    count = len(groups)
    true_shares = count * shares - (count - 1) * other_shares.mean(axis=0)
    true_variance = count * variance - (count - 1) * other_variances.mean()
    if true_variance <= 0:  # all of it may be noise
        return np.ones_like(shares), np.ones_like(shares)
    bias = np.abs(shares / variance - true_shares / true_variance)
    error = np.sqrt(count - 1) * _ratio(other_shares, other_variances).std(axis=0)
    return bias, stdtrit(count - 1, 0.975) * error
