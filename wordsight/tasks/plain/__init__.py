"""Drawing, transforming and restoring in plain words, where the LLM decides every cell or shape."""
