"""The maths: tallies in, the next allocation out. No files, no Ray and no arm names."""
