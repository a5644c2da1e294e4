"""What a run says of its results: as text, and as a page."""
