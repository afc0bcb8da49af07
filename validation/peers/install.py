"""A missing peer raises an error that says how to install it."""

INSTALL = "docs/contributing.md says how to install the peers."


class PeerError(RuntimeError):
    """A peer program is not installed, or it failed."""
