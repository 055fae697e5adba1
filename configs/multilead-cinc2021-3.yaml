# multilead-cinc2021 on leads I, II and V2
task: diagnosis
model:
  class_path: MultiLeadNet
trainer:
  max_epochs: 12
data:
  database: cinc2021
  input: {leads: 3}
