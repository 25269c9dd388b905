"""From checked arguments to delivered models: the search, the verdict, the warnings."""
