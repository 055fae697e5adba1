# The control for DL-CCANet on MIT-BIH: the same two leads and sizes, with random filters
model:
  class_path: CCANet
  init_args:
    architecture:
      image_shape: [18, 20]
      kernel_size: 7
      filters: [9, 9]
      block_sizes: [7, 7]
      overlaps: [0.5, 0.5]
      stack: false
    solver: {method: random}
    pca_variance: null
    svm: {C: 1, loss: squared-hinge, multiclass: one-vs-rest}
data:
  database: mitdb
  labels: mitdb15
  protocol: {name: beat-folds, folds: 10, quota: published, seed: 0}
  input:
    fs: 360
    leads: [II, V1]
    samples_before: 160
    samples_after: 200
