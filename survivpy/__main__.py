import sys

from survivpy.cli.start import program

sys.exit(program())
