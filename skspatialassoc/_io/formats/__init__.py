"""An adapter a file, named for what it reads."""
