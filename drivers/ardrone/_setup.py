"""Configures the drone, one acknowledged key at a time."""

import asyncio
import logging
import math

from drivers.ardrone import at
from drivers.ardrone._session import Session
from drivers.ardrone.navdata import DEMO_TAG, TIME_TAG, Flag
from drivers.ardrone.settings import ArdroneSettings
from drivers.links import Link
from drivers.vehicle import CommandError, NoAnswerError

_log = logging.getLogger(__name__)

# Any eight hexadecimal digits do. The video keys belong to a session, so there has to be one.
_IDS = {"custom:session_id": "f11d0001", "custom:profile_id": "f11d0002", "custom:application_id": "f11d0003"}
_H264_360P = 129
_TRIES = 5
_ACK_S = 0.5
_DUMP_S = 2.0
_VITAL = ("video:video_channel", "control:euler_angle_max", "control:control_vz_max", "control:control_yaw")
_LONGEST_DUMP = 1 << 18


async def configure(session: Session, settings: ArdroneSettings, dump: Link) -> None:
    """Raises `NoAnswerError` if a key is never acknowledged, and `CommandError` if one did not take."""
    wanted: dict[str, bool | at.Argument] = {
        "general:navdata_demo": settings.navdata == "demo",
        "general:navdata_options": 1 << DEMO_TAG | 1 << TIME_TAG,
        "control:euler_angle_max": round(math.radians(settings.max_tilt_deg), 4),
        "control:control_vz_max": round(settings.max_climb_m_s * 1000),
        "control:control_yaw": round(math.radians(settings.max_yaw_rate_deg_s), 4),
        "control:altitude_max": round(settings.ceiling_m * 1000),
        "video:video_codec": _H264_360P,
        "video:video_channel": int(settings.camera == "bottom"),
    }
    for key, value in (_IDS | wanted).items():
        await _set(session, key, value)

    # An acknowledgement does not prove that a setting took.
    stored = await _read_back(session, dump)
    if not stored:
        _log.warning(
            "The drone did not show its configuration, so check that it uses the %s camera.", settings.camera
        )
    for key in _VITAL:
        if key in stored and not math.isclose(stored[key], float(wanted[key]), rel_tol=0.01):
            raise CommandError(f"the drone acknowledged {key} = {wanted[key]}, but has {stored[key]:g}")


async def _set(session: Session, key: str, value: bool | at.Argument) -> None:
    for _ in range(_TRIES):
        if await _clear_ack(session):
            session.send(("CONFIG_IDS", *_IDS.values()), at.config(key, value))
            session.acknowledgements.sent("setting", session.now)
            if await session.until(lambda: session.shows(Flag.COMMAND_ACK), _ACK_S):
                return
    raise NoAnswerError(f"the drone did not acknowledge {key}")


async def _clear_ack(session: Session) -> bool:
    return await session.until(lambda: session.shows(Flag.COMMAND_ACK, False), _ACK_S, at.CLEAR_ACK)


async def _read_back(session: Session, dump: Link) -> dict[str, float]:
    """The numbers among the drone's `key = value` lines, which end with a NUL."""
    text = bytearray()
    listening = asyncio.create_task(dump.run(lambda data: text.extend(data[: _LONGEST_DUMP - len(text)])))
    try:
        for _ in range(2):
            await asyncio.sleep(0.2)  # for the connection
            await _clear_ack(session)
            session.send(at.DUMP_CONFIG)
            if await session.until(lambda: b"\0" in text, _DUMP_S):
                break
        await _clear_ack(session)
    finally:
        listening.cancel()

    stored = {}
    for line in text.decode(errors="replace").split("\n")[:-1]:
        key, _, value = line.partition("=")
        try:
            stored[key.strip()] = float(value)
        except ValueError:
            continue
    return stored
