"""What a picture shows of a shape: slices, and a view."""
