# What the daemon believes about the simulated trainer's camera. The lens that renders differs a little.
image_width: 640
image_height: 480
camera_name: simulated
camera_matrix:
  rows: 3
  cols: 3
  data: [600.0, 0.0, 321.4, 0.0, 600.0, 237.8, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.12, 0.04, 0.0004, -0.0005, 0.0]
