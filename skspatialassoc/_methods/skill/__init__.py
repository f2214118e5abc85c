"""The skill of predicted maps by scale; `judge` lists the steps."""
