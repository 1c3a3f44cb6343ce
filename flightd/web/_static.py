"""The page's own files. They are compressed once, and a browser keeps them until they change."""

import gzip
import hashlib
from pathlib import Path

from aiohttp import web

_FOLDER = Path(__file__).with_name("static")
_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


def static_routes() -> list[web.RouteDef]:
    """It blocks while it reads them."""
    files = {f"/static/{path.relative_to(_FOLDER)}": path for path in _FOLDER.rglob("*") if path.is_file()}
    files["/"] = _FOLDER / "index.html"
    return [web.get(address, _File(path).serve) for address, path in files.items()]


class _File:
    def __init__(self, path: Path) -> None:
        self._plain, self._kind = path.read_bytes(), _KINDS.get(path.suffix, "text/plain")
        self._packed = gzip.compress(self._plain, 6)
        self._tag = f'W/"{hashlib.sha256(self._plain).hexdigest()[:16]}"'

    async def serve(self, request: web.Request) -> web.Response:
        headers = {"Cache-Control": "no-cache", "ETag": self._tag, "Vary": "Accept-Encoding"}
        if request.headers.get("If-None-Match") == self._tag:
            return web.Response(status=304, headers=headers)
        packed = "gzip" in request.headers.get("Accept-Encoding", "")
        return web.Response(
            body=self._packed if packed else self._plain,
            headers=headers | ({"Content-Encoding": "gzip"} if packed else {}),
            content_type=self._kind,
            charset="utf-8",
        )
