"""ROS 2's standard messages, with no ROS installed and no I/O."""
