"""Learning from (before, after) pairs of pictures, which `restore` and `transform` share."""
