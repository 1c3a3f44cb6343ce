"""The bridge between the bus and other machines."""
