import asyncio
import re
from collections.abc import Callable
from typing import Protocol

from estimation.state import Frame

PublishFrame = Callable[[Frame], None]


class Camera(Protocol):
    @property
    def problem(self) -> str | None:
        """Why no frames come, if that is known."""

    async def run(self, publish: PublishFrame) -> None:
        """Publish frames for ever."""


class NoCamera:
    problem = 'camera.source is "none"'

    async def run(self, publish: PublishFrame) -> None:
        await asyncio.Event().wait()


def without_secrets(text: str) -> str:
    """Network cameras take their password in the URL, which must not reach logs or recordings."""
    text = re.sub(r"(?<=://)[^/\s]*@", "***@", text)
    return re.sub(r"(?i)\b(password|passphrase|passwd|pwd|token)=[^&\s\"']*", r"\1=***", text)
