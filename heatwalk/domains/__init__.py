"""Shapes: distances, nearest wall points and faces."""
