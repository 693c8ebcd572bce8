# An example for `usvnet behaviour --poses F --config poses.yaml`. Every line may be left out; docs/poses.md has them all.
fps: 30

# The tracker's names for the three points that the rules use.
nose: Nose
centre: Center
tail_base: Tail_base
min_confidence: 0.5

# Three or more places on the floor: in the picture, and in the microphone array's frame. They give the scale, and with
# the height they give noses.csv for `usvnet locate`. Without an array, write `px_per_cm: 8` instead of both.
landmarks:
  - {px: [160, 440], m: [-0.25, -0.25]}
  - {px: [560, 440], m: [0.25, -0.25]}
  - {px: [560, 40], m: [0.25, 0.25]}
  - {px: [160, 40], m: [-0.25, 0.25]}
nose_height_m: 0.02
