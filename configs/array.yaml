# An example for `usvnet locate --array`: six microphones around a box of 50 by 40 cm. Measure your own.
# Lengths are metres and z points up. Any origin will do, as long as the noses have the same one.

# [x, y, z] of each microphone's membrane, in the order of the channels.
microphones_m:
  - [0.00, 0.00, 0.30]
  - [0.25, -0.02, 0.36]
  - [0.50, 0.00, 0.30]
  - [0.50, 0.40, 0.30]
  - [0.25, 0.42, 0.36]
  - [0.00, 0.40, 0.30]

# The air in the arena (default: 22). 5 degrees change the speed of sound by 0.9%. Or give speed_of_sound_m_s.
temperature_c: 22

# The usual z of a nose, used where none is tracked (default: 0.03).
source_height_m: 0.025

# The inside of the wall: calls are sought within it, and echoes expected from it (default: 0.1 m around the microphones).
# For a round arena, give arena_radius_m and arena_centre_m: [x, y] instead.
arena_x_m: [0, 0.5]
arena_y_m: [0, 0.4]

# For `usvnet attribute`, and for noses given as pixels: two cameras in the same frame, from `usvnet calibrate` or OpenCV.
# cameras:
#   - camera_matrix: [[900, 0, 640], [0, 900, 360], [0, 0, 1]]
#     dist_coeffs: [-0.1, 0.02, 0, 0, 0]
#     rvec: [1.571, 0, 0]
#     tvec_m: [-0.25, 0.1, 0.6]
#   - camera_matrix: [[900, 0, 640], [0, 900, 360], [0, 0, 1]]
#     rvec: [1.209, -1.209, 1.209]
#     tvec_m: [0.2, 0.1, 0.6]
