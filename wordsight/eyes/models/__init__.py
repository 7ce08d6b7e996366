"""The vision models. Each gives a picture features, and scores a lexicon against them."""
