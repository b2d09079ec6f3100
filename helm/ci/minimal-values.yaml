image:
  repository: example.com/steadyset
settings:
  bootstrap: kafka:9092
  objective: coverage
