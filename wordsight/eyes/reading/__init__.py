"""The writing in a picture or a document: where it is, what it says, and how it is laid out."""
