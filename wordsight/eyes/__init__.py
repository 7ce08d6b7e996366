"""A decoded picture or clip into a `Scene`: its features, words, things, text and motion."""
