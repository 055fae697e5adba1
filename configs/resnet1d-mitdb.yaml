# 1-D ResNet on MIT-BIH, 15 classes (Tanoh and Napoletano 2021)
model:
  class_path: ResNet1D
trainer:
  max_epochs: 6
data:
  database: mitdb
  labels: mitdb15
  protocol: {name: beat-folds, folds: 10, quota: published, seed: 0}
  batch_size: 32
  input:
    fs: 360
    leads: [II, V1]
    samples_before: 160
    samples_after: 200
    ar_order: 2
    spectrogram_window: 64
published:
  source: Tanoh and Napoletano 2021
  database: mitdb
  protocol: beat-folds
  labels: mitdb15
  scores:
    accuracy: 0.9188
    macro_accuracy: 0.9892
    macro_sensitivity: 0.9011
    macro_ppv: 0.9014
    macro_specificity: 0.9936
