"""Words and examples into prompts. Nothing here calls a model."""
