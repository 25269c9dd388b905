"""Models of low order with a dead time."""
