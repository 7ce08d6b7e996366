"""The evaluations with `pixels` and `shapes`. Their baselines come from filters and the trained path."""
