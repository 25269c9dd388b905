"""What is told and shown about a result."""
