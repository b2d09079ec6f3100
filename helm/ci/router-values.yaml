image: {repository: example.com/steadyset}
settings:
  bootstrap: kafka:9093
  name: sites
  objective: k-medoid
  metric: geo
  source-topic: shop.places
  key-field: region
  vector-field: lat,lon
  op-field: ""
  where: |-
    status == 'it\'s open' && "star rating" >= `3` && tag != `"<a\\b> # {{ $c }}"`
  schema-registry: https://registry:8081
  kafka: {security.protocol: SSL}
kafkaSecrets:
  ssl.ca.location: {name: kafka-ca, key: ca.crt}
registrySecrets:
  basic.auth.user.info: {name: registry-user, key: user-info}
  ssl.ca.location: {name: registry-ca, key: ca.crt}
reference:
  volume: {persistentVolumeClaim: {claimName: sites}}
  path: sites.csv
router: {enabled: true, replicas: 3}
serviceMonitor: {enabled: true}
alerts: {enabled: true}
autoscaling: {enabled: true, partitions: 12}
backfill: {enabled: true, name: sites-2}
