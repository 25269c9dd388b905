"""A model that is known only by its values G(s), and its way to a working model."""
