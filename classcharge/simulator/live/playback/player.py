"""Sends a recorded charger's frames in their order, over as many connections as it made."""

import asyncio
import math
import ssl
from os import PathLike
from pathlib import Path
from typing import Any

from classcharge.clock import Clock
from classcharge.errors import InputError, UnavailableError
from classcharge.simulator.live.charger import schemas
from classcharge.simulator.live.playback.answers import RecordedAnswers
from classcharge.simulator.live.playback.connection import PlaybackSocket, PlaybackTarget
from classcharge.simulator.live.playback.findings import PlaybackFindings, fault_in_frame
from classcharge.simulator.live.playback.frames import CALL, ERROR, RESULT, WireFrame, error_frame, result_frame
from classcharge.simulator.live.playback.mover import FrameMover
from classcharge.simulator.live.playback.recording import RecordedMessage, Recording, read_recording

TIMEOUT_S = 30
_MAX_SILENCES = 3
"""After this many calls in a row without a reply, the rest is not sent."""
_MAX_BOOTS = 5
_QUIET_S = 0.25
_MAX_SETTLING_ROUNDS = 20
_REPLACED_WITHIN_S = 0.05
"""A connection that ended this close to the next one's beginning was still open then."""


async def play_recording(
    path: str | PathLike[str],
    url: str,
    *,
    charger_id: str | None = None,
    recorded_charger: str | None = None,
    password: str | None = None,
    token: str | None = None,
    speed: float | None = None,
    tls: ssl.SSLContext | None = None,
    timeout_s: float = TIMEOUT_S,
) -> dict[str, Any]:
    """Play a recording as a charger, and return the report that `classcharge play-recording --json` prints.

    `speed` 1 is the recorded pace, and None as fast as the replies come. `token` takes the place of masked cards.
    Raises InputError for a wrong file or option, and UnavailableError if the first connection fails.
    """
    recording = await asyncio.to_thread(read_recording, Path(path), recorded_charger, preferred_id=charger_id)
    target = PlaybackTarget(url, charger_id or recording.charger_id, password, tls)
    return await RecordingPlayer(recording, target, Clock(), token=token, speed=speed, timeout_s=timeout_s).play()


class RecordingPlayer:
    """Times move so that the recording ends when the playing does. At any speed, none then lies in the future."""

    def __init__(
        self,
        recording: Recording,
        target: PlaybackTarget,
        clock: Clock,
        *,
        token: str | None = None,
        speed: float | None = None,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        if speed is not None and not speed >= 1:
            raise InputError("the speed must be at least 1")
        if not 0 < timeout_s <= 3600:
            raise InputError("the time-out must be above 0 and at most 3,600 s")
        if token is not None and not 0 < len(token) <= 36:
            raise InputError("the token must have 1 to 36 characters")
        self._recording, self._target, self._clock, self._timeout_s = recording, target, clock, timeout_s
        self._speed = speed or math.inf
        # Whole seconds keep a time's fraction. Waiting for the next gives each play times of its own.
        playing_s = (recording.ended_at - recording.began_at) / self._speed
        offset_s = math.floor(clock.now() + playing_s - recording.ended_at) + 1
        self._begin_at = recording.ended_at + offset_s - playing_s
        self._mover = FrameMover(offset_s, token)
        self._answers = RecordedAnswers(recording, self._mover)
        self._findings = PlaybackFindings()
        self._version = recording.connections[0].version
        self._position = recording.began_at
        """The recorded time that the playing has reached."""
        self._sockets: list[PlaybackSocket] = []
        self._last_unawaited: RecordedMessage | None = None
        self._boot_trigger: asyncio.Event | None = None
        """While the central system keeps the charger pending."""
        self._connections = self._sent = self._received = self._silences = 0

    async def play(self) -> dict[str, Any]:
        try:
            await self._play_connections()
        except UnavailableError as error:
            if not self._connections:
                raise
            self._findings.add("timeout", None, "", str(error))
        finally:
            await self._close(self._sockets[:])
        return {
            "charger_id": self._target.charger_id,
            "ocpp_version": self._version,
            "moved_by_s": self._mover.offset_s,
            "connections": self._connections,
            "calls": self._sent,
            "calls_not_sent": sum(len(connection.sent) for connection in self._recording.connections) - self._sent,
            "calls_received": self._received,
        } | self._findings.report()

    async def _play_connections(self) -> None:
        connections = self._recording.connections
        for connection, following in zip(connections, [*connections[1:], None], strict=True):
            await self._reach(connection.opened_at)
            self._version = connection.version
            await self._connect()
            for message in connection.sent:
                await self._reach(message.at)
                await self._play(message)
                if self._silences >= _MAX_SILENCES:
                    return
            await self._reach(connection.closed_at)
            if following is None:
                await self._settle()
            elif following.opened_at - connection.closed_at > _REPLACED_WITHIN_S:
                await self._close(self._sockets[:])

    async def _reach(self, recorded_at: float) -> None:
        await self._clock.sleep_until(self._begin_at + (recorded_at - self._recording.began_at) / self._speed)
        self._position = recorded_at

    async def _connect(self) -> None:
        """Once it has been let in, it tries again for as long as it would wait for a reply."""
        deadline, replaced = self._clock.now() + self._timeout_s, self._sockets[:]
        while len(self._sockets) == len(replaced):
            try:
                self._sockets.append(await PlaybackSocket.open(self._target, self._version, self._clock, self._answer))
            except UnavailableError:
                if not self._connections or self._clock.now() >= deadline:
                    raise
                await self._clock.sleep(1)
        self._connections += 1
        await self._close(replaced)

    async def _close(self, sockets: list[PlaybackSocket]) -> None:
        for socket in sockets:
            self._sockets.remove(socket)
            await socket.close()

    async def _play(self, message: RecordedMessage) -> None:
        reply = await self._exchange(message)
        self._sent += 1
        if message.frame.name == "BootNotification":
            reply = await self._finish_boot(message, reply)
        elif message.frame.name == "StartTransaction":
            # A charger that was given no id says -1. The recorded one could be another session's by now.
            given = _field(reply, "transactionId")
            recorded = _field(message.reply, "transactionId")
            self._mover.rename("transactionId", recorded, given if isinstance(given, int) else -1)
        if reply is not None:
            self._findings.judge_reply(message, reply, self._version)

    async def _exchange(self, message: RecordedMessage) -> WireFrame | None:
        """If the socket closes under a call, that is sent once more on a new one, as a charger would."""
        frame = WireFrame.of(self._mover.move(message.frame.data, self._version))
        for _ in range(2):
            if self._sockets[-1].closed:
                await self._connect()
            socket = self._sockets[-1]
            if frame.kind != CALL or (message.reply is None and frame.payload() is None):
                self._last_unawaited = message  # It is too broken for a reply to be due.
                await socket.post(frame)
                return None
            if reply := await socket.call(frame, self._timeout_s):
                self._silences = 0
                return reply
            cause = f"before the socket closed: {socket.closed}" if socket.closed else f"in {self._timeout_s:g} s"
            self._findings.add("timeout", message.line, frame.name, f"no reply {cause}")
            if not socket.closed:
                break
        self._silences += 1
        return None

    async def _finish_boot(self, boot: RecordedMessage, reply: WireFrame | None) -> WireFrame | None:
        """A boot that was accepted and is now pending is repeated, when that is asked for or its interval is over."""
        for _ in range(_MAX_BOOTS - 1):
            if (_field(boot.reply, "status"), _field(reply, "status")) != ("Accepted", "Pending"):
                break
            interval_s, self._boot_trigger = _field(reply, "interval"), asyncio.Event()
            wait_s = interval_s if isinstance(interval_s, int) and interval_s > 0 else math.inf
            await self._clock.wait(self._boot_trigger, min(wait_s, self._timeout_s))
            self._boot_trigger = None
            reply = await self._exchange(boot)
        await self._settle()
        return reply

    async def _settle(self) -> None:
        """Gives the central system time for its own calls, until it falls quiet."""
        for _ in range(_MAX_SETTLING_ROUNDS):
            received = self._received
            await self._clock.sleep(_QUIET_S)
            if self._received == received:
                return

    def _answer(self, frame: WireFrame) -> bytes | None:
        """For a frame that is not the awaited reply."""
        if frame.kind != CALL:
            last, text = self._last_unawaited, frame.data[:200].decode(errors="replace")
            line, action = (last.line, last.frame.name) if last else (None, "")
            self._findings.add("error" if frame.kind == ERROR else "invalid_reply", line, action, f"unasked: {text}")
            return None
        self._received += 1
        if fault := fault_in_frame(frame, self._version, frame.name):
            self._findings.add("invalid_call", None, frame.name, fault)
            code = "FormationViolation" if self._version == "1.6" else "FormatViolation"
            return error_frame(frame.message_id, code, fault)
        if frame.name not in schemas.actions(self._version):
            return error_frame(frame.message_id, "NotImplemented", "The action is not known")
        payload = frame.payload() or {}
        if self._boot_trigger is not None and payload.get("requestedMessage") == "BootNotification":
            self._boot_trigger.set()
            return result_frame(frame.message_id, {"status": "Accepted"})
        return self._answers.answer(frame.message_id, frame.name, payload, self._version, self._position)


def _field(reply: WireFrame | None, name: str) -> Any:
    return (reply.payload() or {}).get(name) if reply is not None and reply.kind == RESULT else None
