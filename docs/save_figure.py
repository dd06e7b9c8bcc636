"""Run an example, and save its figure instead of showing it: python docs/save_figure.py EXAMPLE FILE"""

import argparse
import runpy

import matplotlib.pyplot as plt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("example")
parser.add_argument("file", help="its suffix gives the format, such as .png, .svg or .pdf")
arguments = parser.parse_args()

plt.switch_backend("agg")
plt.show = lambda: plt.savefig(arguments.file, dpi=130)
runpy.run_path(arguments.example, run_name="__main__")
print(f"\nFigure: {arguments.file}")
