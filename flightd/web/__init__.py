"""The page and the HTTP API. `docs/web.md` describes both."""
