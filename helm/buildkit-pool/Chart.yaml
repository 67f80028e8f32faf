apiVersion: v2
name: buildkit-pool
description: Stateful BuildKit builders behind one address
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: '>=1.30.0-0'
keywords: [buildkit, buildx, ci, operator]
