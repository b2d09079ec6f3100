apiVersion: v2
name: steadyset
description: Workers that keep the k elements that best summarise each key of a Kafka topic.
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.27.0-0"
keywords: [kafka, streaming, summarization]
