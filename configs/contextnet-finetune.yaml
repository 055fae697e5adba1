# The shipped annotator, trained further on your own annotated folder (--data.database FOLDER)
model:
  class_path: ContextNet
  init_args:
    odds: {S: 0.5, V: 1.5}
    temperature: 1.03
    recipe: {learning_rate: 0.001, kernel_learning_rate: 0.004, weight_decay: 0.05, label_smoothing: 0.01}
init_from: annotator
trainer:
  max_epochs: 2
data:
  database: svdb
  labels: aami
  protocol: {name: patient-folds}
  batch_size: 256
  augmentation: {beats: 40000}
  input:
    fs: 128
    leads: [any]
    segmentation: context
    samples_before: 56
    samples_after: 56
