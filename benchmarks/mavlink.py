"""MAVLink bytes to messages."""

from collections.abc import Callable, Iterator

from pymavlink.dialects.v20 import ardupilotmega as mav

from benchmarks._harness import Row, benchmark, race
from drivers.mavlink.codec import Decoder, Encoder


@benchmark
def mavlink_decode() -> Iterator[Row]:
    """One packet, from a stream read 256 bytes at a time."""
    encoder, count = Encoder(1, 1), 5000
    data = b"".join(encoder.encode(mav.MAVLink_attitude_message(ms, *[0.1] * 6)) for ms in range(count))
    chunks = [data[at : at + 256] for at in range(0, len(data), 256)]

    def decode(feed: Callable[[bytes], list[object] | None]) -> int:
        return sum(len(feed(chunk) or ()) for chunk in chunks)

    yield race(
        "mavlink_decode",
        lambda: decode(Decoder().feed),
        "pymavlink",
        lambda: decode(mav.MAVLink(None).parse_buffer),
        agree=lambda ours, peer: ours == peer == count,
        per=count,
    )
