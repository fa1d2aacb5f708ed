"""What this release stores, and how the objects of earlier ones open."""
