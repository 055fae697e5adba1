# The beat-by-beat network as Demirel et al. (2021) train it, leads I and II
task: diagnosis
model:
  class_path: MultiLeadNet
  init_args:
    leads: apart
    channels: 32
    feature_sizes: [8, 16, 32]
    dropout: [0.1, 0.5]
    jitter: 0
    rule: paper
    optimizer: paper
trainer:
  max_epochs: 500
  callbacks:
    - class_path: EarlyStopping
      init_args: {monitor: val_f1, mode: max, patience: 100}
data:
  database: cinc2021
  protocol: {name: record-holdout}  # the paper's is {name: record-folds, folds: 10}
  batch_size: 90
  rows_per_record: null
  source_balance: 0
  aliases: []
  input:
    leads: 2
    rhythm_leads: [I]
    fs: 200
    before_s: 0.25
    after_s: 0.3333
    highpass_hz: 0
    scaling: max
    gate: 0.8
    rows: beats
    ectopy_features: false
published:  # Table 1: the Chapman-Shaoxing records, in ten folds
  source: Demirel et al. 2021, on Chapman-Shaoxing
  database: cinc2021
  scores: {auroc: 0.85, auprc: 0.45, f_measure: 0.57, challenge_score: 0.72}
