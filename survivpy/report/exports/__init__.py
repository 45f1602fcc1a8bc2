"""What goes into a paper: its tables in LaTeX and Markdown, and its figures as files."""

CAPTIONS = "captions.txt"
