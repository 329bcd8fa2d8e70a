"""Checks of the input against itself. Each judges measurements that stereo/audit.py brings it."""
