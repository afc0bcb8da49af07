"""The posterior without the sampler: integrate the latent terms out, and explore the few parameters that are left.

Read fit.py first.
"""
