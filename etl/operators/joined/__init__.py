"""Buildings and terrain as one manifold, after Tse, Gold and Kidner. See docs/kinetic.md."""

from etl.operators.joined.surface import JoinedMesh, SurfaceKind, join

__all__ = ["JoinedMesh", "SurfaceKind", "join"]
