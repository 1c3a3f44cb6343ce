image_width: 640
image_height: 360
camera_name: camera
camera_matrix:
  rows: 3
  cols: 3
  data: [500.0, 0.0, 317.2, 0.0, 498.6, 182.9, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.23, 0.07, -0.0006, 0.0009, 0.0]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [500.0, 0.0, 317.2, 0.0, 0.0, 498.6, 182.9, 0.0, 0.0, 0.0, 1.0, 0.0]
