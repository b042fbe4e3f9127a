"""Arrays, orthonormal bases and batches of small matrices. Nothing here knows a model."""
