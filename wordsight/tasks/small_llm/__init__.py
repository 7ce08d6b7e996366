"""All that props up a small LLM."""
