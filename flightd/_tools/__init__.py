"""For the desk: nothing here runs in flight."""
