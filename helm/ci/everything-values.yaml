image: {repository: example.com/steadyset, tag: "1.2"}
imagePullSecrets: [{name: pull}]
settings:
  bootstrap: kafka-1:9093,kafka-2:9093
  name: sites
  objective: k-medoid
  metric: geo
  k: 10
  alpha: 0.000001
  key-ttl: 31536000
  max-age: 36h
  tick: 10s
  time-field: seen
  time-format: "%d/%m/%Y %H:%M"
  static-membership: true
  schema-registry: https://registry:8081
  kafka:
    security.protocol: SASL_SSL
    sasl.mechanism: SCRAM-SHA-512
    sasl.username: steadyset
    fetch.max.bytes: 52428800
    socket.keepalive.enable: true
kafkaSecrets:
  sasl.password: {name: kafka-user, key: password}
  ssl.ca.location: {name: kafka-ca, key: ca.crt}
registrySecrets:
  basic.auth.user.info: {name: registry-user, key: user-info}
  ssl.ca.location: {name: registry-ca, key: ca.crt}
reference:
  volume: {configMap: {name: sites}}
  path: sites.csv
stateDir:
  claim: {storageClassName: fast, resources: {requests: {storage: 20Gi}}}
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: streaming, operator: Exists}]
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms: [{matchExpressions: [{key: pool, operator: In, values: [streaming]}]}]
priorityClassName: streaming
serviceAccountName: steadyset
podLabels: {team: maps}
podAnnotations: {example.com/owner: maps}
extraEnv: [{name: PYTHONPATH, value: /opt/objectives}]
extraVolumes: [{name: objectives, configMap: {name: objectives}}]
extraVolumeMounts: [{name: objectives, mountPath: /opt/objectives}]
serviceMonitor: {enabled: true, labels: {release: prometheus}}
alerts: {enabled: true, labels: {release: prometheus}, without: [SteadysetBoundWeakened]}
dashboard: {enabled: true}
autoscaling:
  enabled: true
  partitions: 12
  minReplicas: 2
  authenticationRef: {name: kafka}
  metadata: {tls: enable, sasl: scram_sha512}
backfill:
  enabled: true
  name: sites-2
  settings: {k: 30, kafka: {fetch.max.bytes: 104857600}}
  unset: [key-ttl]
  reference:
    volume: {persistentVolumeClaim: {claimName: sites}}
    path: 2026/sites.csv
  range: {from-offset: 12000000, until-time: "2026-03-01T12:00:00Z"}
  net: true
  parallelism: 3
