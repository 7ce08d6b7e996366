"""Prompts into probabilities or text: one small protocol, and one module for each engine."""
