# The plain baseline: a Gaussian-kernel SVM on raw MIT-BIH beats, 15 classes
model:
  class_path: RBFSVM
data:
  database: mitdb
  labels: mitdb15
  protocol: {name: beat-folds, folds: 10, quota: published, seed: 0}
  input:
    fs: 360
    leads: [II, V1]
    samples_before: 160
    samples_after: 200
