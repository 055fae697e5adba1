# 1-D ResNet on INCART, 7 classes (Tanoh and Napoletano 2021)
model:
  class_path: ResNet1D
trainer:
  max_epochs: 6
data:
  database: incartdb
  labels: incart7
  protocol: {name: beat-folds, folds: 5, quota: published, seed: 0}
  batch_size: 32
  input:
    fs: 257
    leads: [II, V1]
    samples_before: 120
    samples_after: 136
    ar_order: 2
    spectrogram_window: 46
published:
  source: Tanoh and Napoletano 2021
  database: incartdb
  protocol: beat-folds
  labels: incart7
  scores:
    accuracy: 0.8625
    macro_accuracy: 0.9607
    macro_sensitivity: 0.8505
    macro_ppv: 0.8066
    macro_specificity: 0.9755
