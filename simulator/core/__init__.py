"""The compiled step loop, and nothing else. Start reading at step.py."""
