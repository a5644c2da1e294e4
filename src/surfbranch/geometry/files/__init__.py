"""Reading a domain from the files that users have: volume meshes, closed surfaces, solids and label images."""
