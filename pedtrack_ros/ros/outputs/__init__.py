"""What the nodes publish for users. Most is made only while someone subscribes."""
