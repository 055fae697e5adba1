# Our best closed-form model on MIT-BIH, 15 classes: 2-D PCA filters on two leads, and rhythm
model:
  class_path: CCANet
  init_args:
    architecture:
      image_shape: [12, 30]
      kernel_size: 5
      filters: [8, 8]
      block_sizes: [7, 7]
      overlaps: [0.5, 0.5]
      stack: false
    solver: {method: pca, centring: patch}
    pca_variance: null
    feature_weight: 30
    svm: {C: 1, loss: hinge, multiclass: one-vs-one}
data:
  database: mitdb
  labels: mitdb15
  protocol: {name: beat-folds, folds: 10, quota: published, seed: 0}
  input:
    fs: 360
    leads: [II, V1]
    samples_before: 160
    samples_after: 200
    features: [rr]
