"""What comes past the edge of a triangle: estimated once, and given to every model alike."""
