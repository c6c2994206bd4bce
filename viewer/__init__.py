"""Watch a swarm in a window (`launch.view`), or draw it into a file (`video.render`).

A `Feed` supplies what there is to see, live or recorded, and a `Picture` draws it for both.
"""

import os

# pygame would print a greeting to standard output, which is for results.
os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
