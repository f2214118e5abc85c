"""Three ways to get the sums that need both variables of a pair, behind one interface."""
