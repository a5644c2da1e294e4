"""Error control, around the equations: each value is computed at two resolutions, refined, and kept or refused."""
