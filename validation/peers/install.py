"""What to do when a peer is missing."""

INSTALL = "docs/benchmarks.md says how to install the peers."


class PeerError(RuntimeError):
    """A peer program is not installed, or it failed."""
