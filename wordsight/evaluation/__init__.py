"""Protocols, metrics, baselines and reports. Every figure with an LLM stands beside one without."""
