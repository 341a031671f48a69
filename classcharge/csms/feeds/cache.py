"""A feed's values, and their cache file. They can always be fetched again, so a damaged file is ignored."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from classcharge.controller.series import Series

log = logging.getLogger(__name__)

_FORMAT = 1


@dataclass(frozen=True)
class FeedValues:
    values: Series
    low: Series | None = None
    """A PV forecast's tenth percentile."""


def load(path: Path, fingerprint: str) -> tuple[FeedValues, float] | None:
    """The values that were saved for these settings, and when they were fetched."""
    try:
        saved = json.loads(path.read_bytes())
        if (saved["format"], saved["source"]) != (_FORMAT, fingerprint):
            return None
        return FeedValues(_series(saved["values"]), _series(saved["low"]) or None), float(saved["fetched_at"])
    except FileNotFoundError:
        return None
    except (OSError, ValueError, LookupError, TypeError):
        log.warning("%s is damaged and is ignored", path)
        return None


def save(path: Path, fingerprint: str, known: FeedValues, fetched_at: float) -> None:
    saved = {"format": _FORMAT, "source": fingerprint, "fetched_at": fetched_at}
    draft = path.with_suffix(".new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps(saved | {"values": _rows(known.values), "low": _rows(known.low)}))
        draft.replace(path)
    except OSError as error:
        log.warning("cannot write %s: %s", path, error.strerror)


def _rows(series: Series | None) -> list[list[float]]:
    return np.column_stack([series.starts, series.ends, series.values]).tolist() if series else []


def _series(rows: list[tuple[float, float, float]]) -> Series:
    series = Series.of(rows)
    if not np.isfinite(series.starts + series.ends + series.values).all():
        raise ValueError("not finite")
    return series
