"""What this release stores, and how the objects of earlier ones open."""

from . import old_objects, records

__all__ = ["old_objects", "records"]  # importing them registers what they hold
