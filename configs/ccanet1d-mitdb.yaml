# 1-D CCANet-SVD on MIT-BIH, 15 classes (Tanoh and Napoletano 2021)
model:
  class_path: CCANet
  init_args:
    architecture:
      kernel_size: 7
      filters: [2, 3, 3, 5]
      block_sizes: [35, 35, 35, 50]
      overlaps: [0.5, 0.4, 0.4, 0.3]
      stack: true  # Table 6, "w/o stack": false
    solver:
      method: cca-svd  # "w/o SVD": cca
      centring: patch
      ridge: 0.1
    pca_variance: 0.9999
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
    ar_order: 2  # "w/o ar": 0
    spectrogram_window: 64  # "w/o 1D-spec": 0
    features: [moments, heart_rate]  # "w/o time-domain feat.": []
published:
  source: Tanoh and Napoletano 2021
  database: mitdb
  protocol: beat-folds
  labels: mitdb15
  scores:
    accuracy: 0.9552
    macro_accuracy: 0.9940
    macro_sensitivity: 0.9460
    macro_ppv: 0.9665
    macro_specificity: 0.9963
