# multilead-cinc2021 on all twelve leads
task: diagnosis
model:
  class_path: MultiLeadNet
trainer:
  max_epochs: 12
data:
  database: cinc2021
  input: {leads: 12}
