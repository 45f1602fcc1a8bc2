import sys

from survivpy.cli.commands import program

sys.exit(program())
