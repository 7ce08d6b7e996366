"""SweetTokenizer: a clip as appearance words for its first frame, and motion words for the rest."""
