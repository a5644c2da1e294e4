"""The scores that explore a tree anew or follow single lines of descent, and the estimates from all sums."""
