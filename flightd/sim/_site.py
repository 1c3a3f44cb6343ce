"""Where on Earth a simulation is."""

from flightd._tables.sim import HOME_DEG, SimSettings


def site_deg(sim: SimSettings) -> tuple[float, float]:
    """Where the aircraft starts. This may read `sim.ground`, and raise `InputError`."""
    if sim.home_deg is None and sim.ground is not None:
        from flightd.sim._geotiff import middle_deg  # GDAL is slow to load

        return middle_deg(sim.ground)
    return sim.home_deg or HOME_DEG
