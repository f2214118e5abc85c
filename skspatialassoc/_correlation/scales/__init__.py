"""What the bands of scale need of the sites alone: their smoothers, and coarse cells."""
