"""Links that stay open while one driver after another uses them."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

from drivers._lasting import Lasting
from drivers.links._base import Link


class _KeptLink(Lasting[bytes]):
    def __init__(self, link: Link) -> None:
        super().__init__(link.run)
        self.link = link

    @property
    def name(self) -> str:
        return self.link.name

    @property
    def problem(self) -> str | None:
        return self.link.problem

    def send(self, data: bytes) -> None:
        self.link.send(data)


class LinkPool:
    def __init__(self) -> None:
        self._links: dict[str, _KeptLink] = {}

    @contextlib.contextmanager
    def lending(self) -> Iterator[None]:
        """In this block `make_link` gives the pool's link for each URL. So no driver need know of pools."""
        token = _LENDER.set(self)
        try:
            yield
        finally:
            _LENDER.reset(token)

    async def close(self) -> None:
        for link in self._links.values():
            await link.close()


_LENDER = ContextVar[LinkPool | None]("lender", default=None)


def pooled(url: str, link: Link) -> Link:
    """The link itself, unless a pool is lending."""
    pool = _LENDER.get()
    return link if pool is None else pool._links.setdefault(url, _KeptLink(link))


def bare(link: Link) -> Link:
    """To tell what kind it is."""
    return link.link if isinstance(link, _KeptLink) else link
