"""All latent terms as one sparse Gaussian vector, and its mode given the data."""
