"""Advice that several families give when a parameter ends on its boundary."""


def no_dispersion(simpler_family: str) -> str:
    return f"Given the other terms, the counts are not overdispersed; use the {simpler_family} family."
