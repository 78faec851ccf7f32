"""Solve two-stage linear programmes. Nothing here knows about electricity."""
