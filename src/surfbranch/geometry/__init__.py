"""Shapes: descriptions of where particles move, and of what each wall does. No solver lives here."""
