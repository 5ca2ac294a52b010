"""Prints whom a drone trusts, whenever that changes. It needs only the standard library."""

import json
import socket
import sys

port = int(sys.argv[1]) if len(sys.argv) > 1 else 14750
try:
    feed = socket.create_connection(("127.0.0.1", port))
except ConnectionRefusedError:
    sys.exit(f"Nothing publishes on port {port}. Is `crowdvet vet` running?")

shown = None
with feed, feed.makefile() as lines:
    for line in lines:
        if not line.endswith("\n"):
            break  # The publisher stopped in the middle of a line.
        found = json.loads(line)
        if (found["format"], found["version"]) != ("crowdvet-feed", 1):
            sys.exit("This program reads version 1 of the feed.")
        trusted = [each["id"] for each in found["neighbours"] if each["trusted"]]
        others = [each["id"] for each in found["neighbours"] if not each["trusted"]]
        summary = f"drone {found['id']} trusts {trusted}, and does not trust {others}"
        if summary != shown:
            print(shown := summary, flush=True)
