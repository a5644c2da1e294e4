"""What takes more than the reduced model: densities, events, maps and the best absorber."""
