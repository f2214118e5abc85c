"""One method a file: a plain function from observations to a frozen, typed result."""
