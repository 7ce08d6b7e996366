"""One trainer, the losses, and one recipe for each model."""
