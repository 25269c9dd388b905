"""Redraw the tutorial's pictures from its code: python docs/draw_tutorial.py"""

import re
from pathlib import Path

import matplotlib.pyplot as plt

page = Path(__file__).with_name("tutorial.md")
text = page.read_text("utf-8")
plt.rcParams["figure.figsize"] = 6.4, 3.8
exec("".join(re.findall(r"^```python\n(.*?)^```", text, re.S | re.M)), {})
pictures = re.findall(r"\]\((\w+\.png)\)", text)
for number, name in zip(plt.get_fignums(), pictures, strict=True):
    plt.figure(number).savefig(page.with_name(name))
