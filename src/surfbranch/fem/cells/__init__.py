"""The curved cells of a domain, and their grading towards walls and ridges."""
