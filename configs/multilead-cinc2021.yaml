# Multi-lead diagnosis on the Challenge 2021 data, leads I and II (after Demirel et al. 2021)
task: diagnosis
model:
  class_path: MultiLeadNet
trainer:
  max_epochs: 12
data:
  database: cinc2021
  input: {leads: 2}
