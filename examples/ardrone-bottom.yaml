# The AR.Drone 2.0's bottom camera, from appendix B of Haugen (2014), which gives no distortion.
image_width: 640
image_height: 360
camera_name: ardrone_bottom
camera_matrix:
  rows: 3
  cols: 3
  data: [806.18, 0.0, 319.36, 0.0, 803.04, 184.92, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [0.0, 0.0, 0.0, 0.0, 0.0]
