"""The one engine for the latent Gaussian part: its order, its factor, and the approximations that integrate it out.

The terms are those of Rue and Held (2005), Gaussian Markov Random Fields. Read field.py and gaussian.py first.
"""
