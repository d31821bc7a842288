"""Arrays, channels, pilots and the frame."""
