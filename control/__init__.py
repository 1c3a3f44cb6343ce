"""State to setpoints: coverage planning, path following and limits."""
