"""The options with which a command records chargers' frames."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from classcharge.csms.contract.ports import FrameObserver
from classcharge.csms.ocpp.recording.file import RecordingFile
from classcharge.csms.ocpp.recording.recorder import FrameRecorder
from classcharge.errors import InputError

RecordOption = Annotated[
    Path | None,
    typer.Option("--record", metavar="FILE", help="Add every frame to this file, for play-recording. Masks secrets."),
]
MaskCardsOption = Annotated[bool, typer.Option("--mask-cards", help="Record pseudonyms in place of cards.")]


@contextmanager
def frame_recorder(
    path: Path | None, *, mask_cards: bool, charger_ids: Iterable[str] = ()
) -> Iterator[list[FrameObserver]]:
    """The observers to give to a gateway: none without a path. Without `charger_ids` all chargers are recorded."""
    if path is not None:
        with FrameRecorder(RecordingFile(path, cards_masked=mask_cards), charger_ids) as recorder:
            yield [recorder]
    elif mask_cards or charger_ids:
        raise InputError(f"{'--mask-cards' if mask_cards else '--record-charger'} needs --record FILE")
    else:
        yield []
