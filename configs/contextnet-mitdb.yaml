# ContextNet, our own model for unseen patients: any one lead, trained on MIT-BIH's DS1
model:
  class_path: ContextNet
  init_args:
    odds: {S: 0.5, V: 1.5}
    temperature: 1.03
trainer:
  max_epochs: 7
data:
  database: mitdb
  labels: aami
  protocol: {name: inter-patient}
  batch_size: 256
  augmentation: {beats: 40000}
  input:
    fs: 128
    leads: [any]
    segmentation: context
    samples_before: 56
    samples_after: 56
