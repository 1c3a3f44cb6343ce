"""One folder per protocol: a codec without I/O, and the coroutine that runs it."""
