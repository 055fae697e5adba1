# The shipped annotator: ContextNet on DS1, the paced records and three quarters of SVDB
model:
  class_path: ContextNet
  init_args:
    odds: {S: 0.5, V: 1.5}
    temperature: 1.03
trainer:
  max_epochs: 16
data:
  database: mitdb
  labels: aami
  protocol: {name: inter-patient}
  batch_size: 256
  augmentation: {beats: 40000}
  also_train_on:
    - {database: mitdb, only: [102, 104, 107, 217]}
    - database: svdb
      without: [804, 810, 823, 829, 845, 851, 857, 863, 869, 875, 881, 887, 893]
  input:
    fs: 128
    leads: [any]
    segmentation: context
    samples_before: 56
    samples_after: 56
