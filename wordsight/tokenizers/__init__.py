"""Pixels, codes and words: eyes that describe a picture, and tokenizers that can bring it back."""
