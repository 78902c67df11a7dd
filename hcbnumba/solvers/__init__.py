"""The self-consistent equations on one mesh. Every quantity here is an energy in the model's unit."""
