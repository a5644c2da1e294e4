"""The quantities of the model, each written once for every domain and offspring law."""
