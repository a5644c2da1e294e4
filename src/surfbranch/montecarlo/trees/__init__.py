"""Growing and scoring family trees, and keeping their populations within bounds."""
