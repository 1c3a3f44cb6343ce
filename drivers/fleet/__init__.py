"""The network between aircraft, which is Eclipse Zenoh."""
