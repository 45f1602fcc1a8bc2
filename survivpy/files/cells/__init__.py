"""Rows of cells from text, workbooks and frames, before anything is known of their meaning."""
