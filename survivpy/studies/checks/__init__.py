"""Tests of fit that need only the data, and no fitted model."""
