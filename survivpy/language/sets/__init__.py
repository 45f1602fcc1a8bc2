"""OR and SUBSETS: one PROC ESTIMATE written out as the statements of several fits."""
