"""Growing family trees, and keeping their populations within bounds."""
