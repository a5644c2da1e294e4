"""The small model that serves every rate, and its integration in time."""
