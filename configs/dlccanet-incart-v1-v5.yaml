# DL-CCANet on leads V1 and V5 of INCART, 7 classes (Yang et al. 2019)
model:
  class_path: CCANet
  init_args:
    architecture:
      image_shape: [16, 16]
      kernel_size: 7
      filters: [9, 9]
      block_sizes: [7, 7]
      overlaps: [0.5, 0.5]
      stack: false
    solver: {method: cca, centring: patch, ridge: 0.1}
    pca_variance: null
    svm: {C: 1, loss: squared-hinge, multiclass: one-vs-rest}
data:
  database: incartdb
  labels: incart7
  protocol: {name: beat-folds, folds: 5, quota: published, seed: 0}
  input:
    fs: 257
    leads: [V1, V5]
    samples_before: 120
    samples_after: 136
published:
  source: Yang et al. 2019
  database: incartdb
  protocol: beat-folds
  labels: incart7
  scores:
    accuracy: 0.939
    macro_accuracy: 0.9826
    macro_sensitivity: 0.9074
    macro_ppv: 0.9376
    macro_specificity: 0.9884
