"""Result tables: their columns, and the files that hold them."""
