"""The process that outlives flights, and what it tells systemd."""
