"""surfbranch."""
