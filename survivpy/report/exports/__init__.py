"""Results as files for other programs: HTML, CSV, LaTeX, Markdown and figures."""

CAPTIONS = "captions.txt"
