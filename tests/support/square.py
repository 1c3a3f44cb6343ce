"""A user's mission, for the campaign."""


async def fly(flight):
    await flight.take_off(8)
    north, east, down = flight.position_ned
    await flight.follow([(north - 15, east, down), (north - 15, east - 15, down)], 4)
