"""The growth curve model Y = X B Z + E, with an unstructured covariance."""
