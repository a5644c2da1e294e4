"""Long-time laws: what theory predicts, what the curves give, and whether they agree."""
