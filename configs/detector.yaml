# The shipped QRS detector: MIT-BIH's DS1 and paced records, and three quarters of SVDB
task: detection
model:
  class_path: QrsDetector
trainer:
  max_epochs: 3
data:
  sources:
    - database: mitdb
      only: [101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124, 201, 203, 205, 207, 208,
             209, 215, 220, 223, 230, 102, 104, 107, 217]
    - database: svdb
      without: [804, 810, 823, 829, 845, 851, 857, 863, 869, 875, 881, 887, 893]
