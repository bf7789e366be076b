"""What the tests share. ``theory`` holds the independent methods that expected values come from."""
