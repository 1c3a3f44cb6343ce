"""The `[web]` table."""

from flightd._tables.web import WebSettings

__all__ = ["WebSettings"]
