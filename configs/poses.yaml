# An example for `usvnet behaviour --poses F --config poses.yaml`. Every line may be left out.
fps: 30

# The tracker's names for the three points that the rules use. Without a centre, the point halfway serves.
nose: Nose
centre: Center
tail_base: Tail_base
min_confidence: 0.5   # Less certain points count as missing.
max_gap_s: 0.2        # Gaps up to this are bridged by a straight line.

# Any of the events' thresholds can be changed here. The result's behaviour.json lists them all.
# rules: {stop_cm_s: 6, contact_cm: 3}

# Three or more places on the floor: in the picture, and in the microphone array's frame. They give the scale, and with
# the height they give noses.csv for `usvnet locate`. Without an array, write `px_per_cm: 8` instead of both.
# With no scale at all, the animals' median length from nose to tail base counts as 8 cm.
landmarks:
  - {px: [160, 440], m: [-0.25, -0.25]}
  - {px: [560, 440], m: [0.25, -0.25]}
  - {px: [560, 40], m: [0.25, 0.25]}
  - {px: [160, 40], m: [-0.25, 0.25]}
nose_height_m: 0.02
