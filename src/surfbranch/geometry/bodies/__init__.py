"""The simple bodies from which composite shapes and regions are made."""
