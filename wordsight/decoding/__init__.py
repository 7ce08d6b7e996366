"""Loops over the LLM: label scoring, text, PAR and PNAR."""
