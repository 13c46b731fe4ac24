apiVersion: v2
name: planaria
description: Peer-to-peer storage with S3, which repairs itself at the lowest cost that a model can find
version: 0.3.0
appVersion: 0.3.0
# The gateways use the `sleep` action before they stop.
kubeVersion: ">=1.30.0-0"
