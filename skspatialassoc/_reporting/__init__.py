"""Results as tables and as sentences, for estimators and Displays."""
