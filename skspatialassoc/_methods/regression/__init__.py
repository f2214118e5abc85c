"""Slopes with intervals that hold on maps; `regress` lists the steps."""
