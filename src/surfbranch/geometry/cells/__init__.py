"""Simplices, the meshes and surfaces made of them, and the calls to Netgen that make some."""
