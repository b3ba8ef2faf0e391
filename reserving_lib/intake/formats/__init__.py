"""From the bytes of a file to its cells, for claims and triangles alike."""
