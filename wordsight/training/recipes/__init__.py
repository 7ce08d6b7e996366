"""What each model learns from, and by which losses."""
