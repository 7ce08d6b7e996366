"""Trained models over codes: generators, and the entropy coder."""
