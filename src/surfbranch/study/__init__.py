"""The study file: reading it as people type it, and checking it before anything runs."""
