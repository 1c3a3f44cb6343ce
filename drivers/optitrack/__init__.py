"""OptiTrack motion capture: NatNet, and the LabVIEW packet of Haugen's thesis."""

from drivers.optitrack._source import Mocap

__all__ = ["Mocap"]
