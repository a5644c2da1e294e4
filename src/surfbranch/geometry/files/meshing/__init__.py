"""Making cells for what comes without: surfaces, images, and elements of high order."""
