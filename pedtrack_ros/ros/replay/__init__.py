"""`pedtrack replay`: a player for recordings, and the node processes that listen to it."""
