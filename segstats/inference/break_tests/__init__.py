"""Tests for a break: supF, and the test of each fitted break."""
