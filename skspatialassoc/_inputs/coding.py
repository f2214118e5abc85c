"""The name by which the stored graphs of lazy maps from release 0.2.0 know `CFEncoding`."""

from .formats.cf_encoding import CFEncoding

Coding = CFEncoding
