"""Tokenizers whose words mean what they say. They have no weights, and need no PyTorch."""
