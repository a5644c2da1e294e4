"""The inverse questions: which rates explain some data, and which design is best."""
