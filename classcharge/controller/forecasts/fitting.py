"""Fits a `Resemblance` to a site: the one by which its sessions would best have been foretold from its other days."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from classcharge.controller.forecasts.resemblance import USUAL_WEIGHTS, Comparison, Resemblance
from classcharge.controller.forecasts.session_table import RowNumbers, SessionRow, SessionTable
from classcharge.controller.series import Floats

LEAST_SESSIONS = 40
_FORETOLD_SESSIONS = 1000
_COMPARED_SESSIONS = 500
_ROUNDS = 15
_WEIGHT_PENALTY = 2.5
"""The loss for each squared difference from a usual weight, so that a weight moves only as far as evidence takes it."""
_MOST_EXPONENT = 50.0
_CHOICE_PENALTY = 2.0
"""The loss that each of the clock share, the declaration share and the blur must save to leave its usual value."""
_SHARES = (0.0, 0.5, 1.0)
_BLURS = (0.01, 0.02, 0.04, 0.06, 0.1)

# Stays are told apart to a quarter of an hour. The last bin holds all of a day or more.
_BINS = 97
_BINS_PER_H = 4
_GONE_BY_BINS = _BINS_PER_H * np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 18]) - 1
_GONE_BY_SHARE = 0.4
_IN_BIN_SHARE = 0.4
_NEED_SHARE = 0.5
_NEED_BLUR = 0.3
"""In square roots of kWh."""
_ANY_STAY = np.diff(np.append(1 - np.exp(-np.arange(_BINS) / _BINS_PER_H / 6), 1.0))
_ANY_STAY_WEIGHT = 0.1
_ANY_STAY_SHARE = 0.01
"""Bounds the loss of one session that is like no other."""


def fit(table: SessionTable) -> Resemblance:
    usual = Resemblance()
    if len(table) < LEAST_SESSIONS:
        return usual
    from scipy.optimize import minimize  # It is slow to import.

    trial, start = _Trial(table), np.array(list(USUAL_WEIGHTS.values()))
    usual_bins, usual_blur = trial.bins(usual.by_clock, 0.5), _blurring(usual.blur)

    def loss_and_slope(weights: Floats) -> tuple[float, Floats]:
        counts = trial.counts(weights)
        loss, slope = trial.loss(trial.histograms(counts, usual_bins), usual_blur)
        need_loss, need_slope = trial.need_loss(counts)
        loss, slope = loss + need_loss, slope.ravel()[usual_bins] + need_slope
        slope = np.einsum("tp,p->t", trial.terms, (slope * counts).astype(np.float32))
        change = weights - start
        return loss + _WEIGHT_PENALTY * float(change @ change), slope + 2 * _WEIGHT_PENALTY * change

    found = minimize(loss_and_slope, start, jac=True, method="L-BFGS-B", options={"maxfun": _ROUNDS}).x.round(2)
    counts, losses = trial.counts(found), dict[tuple[float, ...], float]()
    for shares in product(_SHARES, _SHARES if trial.has_declarations else [usual.by_declaration]):
        histograms = trial.histograms(counts, trial.bins(*shares))
        losses |= {(*shares, blur): trial.loss(histograms, _blurring(blur))[0] for blur in _BLURS}
    as_usual = usual.by_clock, usual.by_declaration, usual.blur
    by_clock, by_declaration, blur = min(
        losses, key=lambda choice: losses[choice] + _CHOICE_PENALTY * np.not_equal(choice, as_usual).sum()
    )
    weights = dict(zip(USUAL_WEIGHTS, found.tolist(), strict=True))
    return Resemblance(weights=weights, by_clock=by_clock, by_declaration=by_declaration, blur=blur)


class _Trial:
    """The latest sessions, each paired with the sessions that it is compared with. All pairs lie in one array."""

    def __init__(self, table: SessionTable) -> None:
        columns, foretold = table.columns, np.arange(len(table))[-_FORETOLD_SESSIONS:]
        comparisons = [
            Comparison(
                table,
                SessionRow(*table.rows[row].tolist()),
                off=columns["off"][row],
                week=columns["week"][row],
                most=_COMPARED_SESSIONS,
            )
            for row in foretold
        ]
        self.has_declarations = bool(np.isfinite(columns["declared_h"][foretold]).any())
        self._bin = _bin_of(columns["stay_h"][foretold])
        self._owner = np.repeat(np.arange(len(foretold)), [len(c.rows) for c in comparisons])
        other_day = (
            columns["day"][np.concatenate([c.rows for c in comparisons])] != columns["day"][foretold][self._owner]
        )
        self._stands_for = np.concatenate([c.stands_for for c in comparisons]) * other_day
        # A foretold stay is linear in each of the two shares, so its four corners give all.
        self._corners_h = [
            np.concatenate([c.stays_h(*shares) for c in comparisons], dtype=np.float32)
            for shares in product((0.0, 1.0), repeat=2)
        ]
        root_kwh = np.sqrt(np.concatenate([c.needs_kwh() for c in comparisons]))
        self._like_need = np.exp(-np.abs(root_kwh - np.sqrt(columns["need_kwh"][foretold])[self._owner]) / _NEED_BLUR)
        self.terms = _terms(comparisons)

    def bins(self, by_clock: float, by_declaration: float) -> RowNumbers:
        """For each pair, where its foretold stay lies in the flattened histograms."""
        parts = [a * b for a in (1 - by_clock, by_clock) for b in (1 - by_declaration, by_declaration)]
        stay_h = sum(part * corner for part, corner in zip(parts, self._corners_h, strict=True))
        return _BINS * self._owner + _bin_of(np.asarray(stay_h))

    def counts(self, weights: Floats) -> Floats:
        exponent = np.einsum("t,tp->p", weights.astype(np.float32), self.terms)
        counts: Floats = np.exp(np.minimum(exponent, _MOST_EXPONENT)) * self._stands_for
        return counts

    def histograms(self, counts: Floats, bins: RowNumbers) -> Floats:
        return np.bincount(bins, counts, _BINS * len(self._bin)).reshape(-1, _BINS).astype(np.float64)

    def need_loss(self, counts: Floats) -> tuple[float, Floats]:
        """The log loss of each need, but for a constant, and its slope by pair."""
        total = np.bincount(self._owner, counts, len(self._bin)) + _ANY_STAY_WEIGHT
        foretold = np.bincount(self._owner, counts * self._like_need, len(self._bin)) / total
        chance = foretold + _ANY_STAY_SHARE
        slope = (foretold[self._owner] - self._like_need) * (_NEED_SHARE / (chance * total))[self._owner]
        return -_NEED_SHARE * float(np.log(chance).sum()), slope

    def loss(self, histograms: Floats, blurring: Floats) -> tuple[float, Floats]:
        """The log loss of each stay's own bin, and of whether it had ended by each of some hours; and its slope.

        The second part weighs an early departure that was all but ruled out, which is what costs a driver energy.
        """
        total = histograms.sum(axis=1, keepdims=True) + _ANY_STAY_WEIGHT
        foretold = (1 - _ANY_STAY_SHARE) * (histograms @ blurring + _ANY_STAY_WEIGHT * _ANY_STAY) / total
        chance, each = foretold + _ANY_STAY_SHARE * _ANY_STAY, np.arange(len(self._bin))
        gone, gone_chance = self._bin[:, None] <= _GONE_BY_BINS, chance.cumsum(axis=1)[:, _GONE_BY_BINS]
        right, in_bin = np.where(gone, gone_chance, 1 - gone_chance), chance[each, self._bin]
        slope = np.zeros(chance.shape)
        slope[:, _GONE_BY_BINS] = np.where(gone, -_GONE_BY_SHARE, _GONE_BY_SHARE) / right
        slope = slope[:, ::-1].cumsum(axis=1)[:, ::-1].copy()
        slope[each, self._bin] -= _IN_BIN_SHARE / in_bin
        slope = ((1 - _ANY_STAY_SHARE) * slope @ blurring.T - (slope * foretold).sum(axis=1, keepdims=True)) / total
        return -float(_GONE_BY_SHARE * np.log(right).sum() + _IN_BIN_SHARE * np.log(in_bin).sum()), slope


def _terms(comparisons: Sequence[Comparison]) -> Floats:
    """By term and pair."""
    ends = np.cumsum([len(comparison.rows) for comparison in comparisons])
    terms, index = np.zeros((len(USUAL_WEIGHTS), ends[-1]), dtype=np.float32), list(USUAL_WEIGHTS).index
    for comparison, end in zip(comparisons, ends, strict=True):
        for name, term in comparison.terms.items():
            terms[index(name), end - len(term) : end] = term
    return terms


def _bin_of(stay_h: Floats) -> RowNumbers:
    return np.minimum(stay_h * _BINS_PER_H, _BINS - 1).astype(np.intp)


def _blurring(blur: float) -> Floats:
    """By bin and bin: the share of the first that goes to the second."""
    root_h = np.sqrt((np.arange(_BINS - 1) + 0.5) / _BINS_PER_H)
    shares = np.eye(_BINS)
    shares[:-1, :-1] = np.exp(-np.abs(root_h[:, None] - root_h) / blur)
    blurring: Floats = shares / shares.sum(axis=1, keepdims=True)
    return blurring
