"""The learned detector on a CPU, without torch: faster to start, and able to skip any part of a tile."""
