# What each preset sets for each method. A --config file, and then flags, override these.
net:
  mouse: {min_freq_hz: 30000, max_freq_hz: 125000, min_duration_ms: 3, max_duration_ms: 1000, merge_gap_ms: 10}
  pup: {min_freq_hz: 25000, max_freq_hz: 125000, min_duration_ms: 3, max_duration_ms: 1000, merge_gap_ms: 10}
  rat: {min_freq_hz: 17000, max_freq_hz: 100000, min_duration_ms: 3, max_duration_ms: 10000, merge_gap_ms: 12}
lmt:
  mouse: {mode: adult}
  pup: {mode: pup}
  rat: {mode: adult}
# mouse: the defaults of PyPI's usvseg 1.0.2. rat: the values of the ARBUR paper.
usvseg:
  mouse:
    {threshold: 4, min_freq_hz: 40000, max_freq_hz: 120000, min_duration_ms: 3, max_duration_ms: 300, merge_gap_ms: 30}
  pup:
    {threshold: 4.5, min_freq_hz: 25000, max_freq_hz: 120000, min_duration_ms: 3, max_duration_ms: 500, merge_gap_ms: 30}
  rat:
    {threshold: 4.5, min_freq_hz: 10000, max_freq_hz: 100000, min_duration_ms: 5, max_duration_ms: 5000, merge_gap_ms: 30}
