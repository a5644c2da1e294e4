"""The walls of a general shape as pieces, and the searches among them."""
