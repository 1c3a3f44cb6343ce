"""How a ROS 2 node appears on Zenoh. There are two conventions, and they share nothing but the CDR.

zenoh-bridge-ros2dds uses a topic's name as its key, and offers it to DDS once a liveliness token gives its
type (`liveliness_mgt.rs`). rmw_zenoh puts the domain and the type into the key, draws its graph from tokens
of another form (`liveliness_utils.cpp`), and drops a message with no attachment (`attachment_helpers.cpp`).
"""

import hashlib
import struct
from collections import Counter
from collections.abc import Sequence

from drivers.ros2._types import dds_name, ros_name, type_hash

Endpoint = tuple[str, str]  # a topic with no leading slash, and its kind

# Both say reliable, volatile and the last 10. That is ROS's default, and suits a best-effort subscriber too.
_BRIDGE_QOS = ":1:0:0,10"
_RMW_QOS = "1:2:1,10:,:,:,,"
_ATTACHMENT = struct.Struct("<qqB16s")  # sequence number, time sent, and the publisher's GID after its length


class Node:
    """`/NAMESPACE/flightd`. `identity` is hexadecimal, and differs from that of every other node and run."""

    def __init__(
        self,
        namespace: str,
        domain_id: int,
        identity: str,
        publishes: Sequence[Endpoint],
        subscribes: Sequence[Endpoint],
    ) -> None:
        self._namespace, self._domain_id, self._identity = namespace, domain_id, identity
        self._publishes, self._subscribes = publishes, subscribes
        self._sent = Counter[str]()

    @property
    def keys(self) -> list[str]:
        """Those on which its subscriptions are fed."""
        keys = (key for topic, kind in self._subscribes for key in (topic, self._rmw_key(topic, kind)))
        return list(dict.fromkeys(keys))

    @property
    def tokens(self) -> list[str]:
        """The bridge is told of no subscription.

        It keeps one type for a topic, the first that it learns, and a token would shut out the others. With
        none it takes the type of the ROS publisher, and forwards to whoever subscribes to the key.
        """
        roles = [*(("MP", each) for each in self._publishes), *(("MS", each) for each in self._subscribes)]
        return [
            *(self._bridge_token(*endpoint) for endpoint in self._publishes),
            *([self._rmw_entity(0, "NN")] if roles else []),
            *(self._rmw_token(number, role, *endpoint) for number, (role, endpoint) in enumerate(roles, 1)),
        ]

    def address(self, topic: str, kind: str, sent_unix_ns: int) -> list[tuple[str, bytes | None]]:
        """The keys for a topic's next message, each with its attachment."""
        self._sent[topic] += 1
        gid = hashlib.blake2b(f"{self._identity}/{topic}".encode(), digest_size=16).digest()
        attachment = _ATTACHMENT.pack(self._sent[topic], sent_unix_ns, len(gid), gid)
        return [(topic, None), (self._rmw_key(topic, kind), attachment)]

    def _bridge_token(self, topic: str, kind: str) -> str:
        names = "/".join(name.replace("/", "§") for name in (topic, ros_name(kind)))
        return f"@/{self._identity}/@ros2_lv/MP/{names}/{_BRIDGE_QOS}:typehash={type_hash(kind)};"

    def _rmw_key(self, topic: str, kind: str) -> str:
        return f"{self._domain_id}/{topic}/{dds_name(kind)}/{type_hash(kind)}"

    def _rmw_entity(self, number: int, role: str) -> str:
        """The node is number 0, in no enclave. A slash in a name is written %."""
        return f"@ros2_lv/{self._domain_id}/{self._identity}/0/{number}/{role}/%/%{self._namespace}/flightd"

    def _rmw_token(self, number: int, role: str, topic: str, kind: str) -> str:
        name = f"/{topic}".replace("/", "%")
        return f"{self._rmw_entity(number, role)}/{name}/{dds_name(kind)}/{type_hash(kind)}/{_RMW_QOS}"
