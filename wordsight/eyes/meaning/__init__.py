"""What English words mean, and which of them an eye can say."""
