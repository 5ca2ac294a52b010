"""From the bytes of a capture or a live source to measurements."""
