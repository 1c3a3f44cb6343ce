"""A mission that flies to one point, by `go_to`."""


async def fly(flight, north_m, height_m=10):
    await flight.take_off(height_m)
    flight.announce("Flying to the point")
    north, east, down = flight.position_ned
    await flight.go_to((north + north_m, east, down), 5)
