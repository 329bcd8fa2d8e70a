"""The annotated picture, and the video that it is written to."""
