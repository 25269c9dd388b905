"""The public functions: each one wires the layers below it together."""
