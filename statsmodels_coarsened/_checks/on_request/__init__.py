"""Tests that run only when they are asked for."""
