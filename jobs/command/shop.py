"""Simulate a day in a shop with the given number of tills, and print its cost."""

import heapq
import json
import random
import sys

tills = int(sys.argv[1])
random.seed(json.load(sys.stdin)["seed"])
free_at, now, waited = [0.0] * tills, 0.0, 0.0
for _ in range(500):
    now += random.expovariate(1.8)
    served_at = max(now, heapq.heappop(free_at))
    heapq.heappush(free_at, served_at + random.expovariate(1))
    waited += served_at - now
print(waited / 500 + 0.5 * tills)
