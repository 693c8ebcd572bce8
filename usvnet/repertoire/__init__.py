"""Embeddings, clusters and the use of call types."""
