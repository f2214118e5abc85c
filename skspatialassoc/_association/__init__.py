"""The test of any table: how its columns are read, and the contrasts that stand for them."""
