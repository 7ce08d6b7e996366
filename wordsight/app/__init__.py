"""The Agent, the command line and the experiment runner."""
