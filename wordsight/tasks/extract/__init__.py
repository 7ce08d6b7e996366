"""Named fields from the text of a picture or a document."""
